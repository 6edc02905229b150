"""The keys of a config and of a reference, with their types. Null stands for an absent key."""
