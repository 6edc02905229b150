"""The chapter's experiments, and its claims against them."""
