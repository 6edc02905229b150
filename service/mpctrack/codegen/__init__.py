"""Writes a linear loop as C99."""
