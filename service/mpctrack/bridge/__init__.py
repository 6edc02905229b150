"""A client of the daemon that reads a PLC's tags and writes the moves, in a process of its own."""
