"""The constraints and the terminal cost of a nonlinear loop."""
