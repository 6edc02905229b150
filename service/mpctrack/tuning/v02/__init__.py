"""The rule of release 0.2, for `defaults = "0.2"`. Deployed loops depend on it: never change it."""
