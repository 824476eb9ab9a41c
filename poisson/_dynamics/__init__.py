"""The inside of a system. `Dynamics` is what integrators see, and there are three ways to make it."""
