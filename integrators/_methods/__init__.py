"""Methods, as descriptions that either driver can run."""
