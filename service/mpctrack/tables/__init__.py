"""Reads text, tables and matrix files. It knows nothing of control."""
