"""Tools that are built on `solve`: tangent dynamics, and audits of other solvers."""
