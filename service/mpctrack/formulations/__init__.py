"""The control problems, each stated as a parametric program."""
