"""The inside of a system: `Dynamics`, which integrators see, and the three ways to make it."""
