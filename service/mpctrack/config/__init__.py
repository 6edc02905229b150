"""Turns files and JSON into model values."""

from mpctrack.config.loading import PRESETS, from_document, load, retuned
from mpctrack.config.references import parse_reference

__all__ = ["PRESETS", "from_document", "load", "parse_reference", "retuned"]
