"""MPC for tracking on a plant's own equations. Nothing here is compiled until a loop needs it."""
