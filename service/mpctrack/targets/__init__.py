"""From what is asked to what can be reached."""
