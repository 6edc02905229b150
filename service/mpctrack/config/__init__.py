"""Turns files and JSON into model values."""

from mpctrack.config.builtin import PRESETS
from mpctrack.config.loading import built, changed, from_document, load, retuned
from mpctrack.config.references.parsing import parse_reference
from mpctrack.config.references.reading import read_reference, reference_from_csv

__all__ = [
    "PRESETS",
    "built",
    "changed",
    "from_document",
    "load",
    "parse_reference",
    "read_reference",
    "reference_from_csv",
    "retuned",
]
