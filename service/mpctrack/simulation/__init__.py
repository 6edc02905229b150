"""Tries a design on a simulated plant."""
