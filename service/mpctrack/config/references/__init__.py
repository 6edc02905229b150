"""References, from documents and from files."""
