"""Plants, limits, tunings and references: plain values, with no I/O."""
