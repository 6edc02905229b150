"""Translates the step's subset of Python to C99. It knows nothing of control.

A function is translated for the very named tuples that it is given. Sizes, flags and arrays that
nothing writes are then constants, and code that they rule out is left out. docs/generate.md lists
the subset.
"""
