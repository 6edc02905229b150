"""Chooses what a config leaves open: weights, a filter and a horizon that suit the plant."""
