"""The real-time process, which turns measurements into moves."""
