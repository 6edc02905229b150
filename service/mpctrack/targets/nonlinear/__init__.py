"""Targets on a plant's own equations."""
