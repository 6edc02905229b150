"""From a log of a test to a config. Inside, time is in samples of the log."""
