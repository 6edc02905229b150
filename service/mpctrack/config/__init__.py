"""Turns files and JSON into model values."""
