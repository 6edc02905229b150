"""The process in which one loop's library solver runs."""
