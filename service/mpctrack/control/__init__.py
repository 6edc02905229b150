"""From measurements to moves: estimate, predict, solve, relax, fall back."""
