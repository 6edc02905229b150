"""The ways to state a plant. Each gives the same model values."""
