"""Taking a problem to its end, in slices of time, on threads or on an executor."""
