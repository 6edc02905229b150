"""How the processes are started, and what they say to one another."""
