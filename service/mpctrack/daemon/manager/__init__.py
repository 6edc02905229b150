"""Prepares, saves and swaps in changes, and follows the steps. It runs in the API process."""
