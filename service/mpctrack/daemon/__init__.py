"""The control worker, its supervisor and its store."""
