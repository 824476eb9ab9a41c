"""What the package above this one may use of its inside. Nothing here is a promise to users."""

# ruff: noqa: F401  (every import here is an export)
from ._fitting.times import Clock
