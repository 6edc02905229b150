"""Turns files and JSON into model values."""

from mpctrack.config.loading import PRESETS, from_document, load, retuned
from mpctrack.config.reference_files import read_reference, reference_from_csv
from mpctrack.config.references import parse_reference

__all__ = [
    "PRESETS",
    "from_document",
    "load",
    "parse_reference",
    "read_reference",
    "reference_from_csv",
    "retuned",
]
