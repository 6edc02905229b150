"""Closed loops on simulators that others wrote, with default tuning. See docs/rigs.md."""
