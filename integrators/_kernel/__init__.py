"""What happens at each step, as plain NumPy, and the arrays that it happens to."""
