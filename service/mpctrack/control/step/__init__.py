"""The arithmetic of a step on either side of the solver, compiled.

Each file has a named tuple of arrays, a function that makes it, and the functions that run on it.
"""
