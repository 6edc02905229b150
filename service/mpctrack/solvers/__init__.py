"""Solvers of parametric programs. They know nothing of control."""
