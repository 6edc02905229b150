"""The mpctrack command."""
