"""Solvers of quadratic and nonlinear programs."""
