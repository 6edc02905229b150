"""The state file and the recording."""
