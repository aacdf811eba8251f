"""People's files in, tidy and checked tables out. The only code that parses a data file."""

from abundia.tables.ages import AgeClass, find_ages, order_ages
from abundia.tables.encoding import decode
from abundia.tables.harvest import read_harvest
from abundia.tables.labels import match_label, parse_sex
from abundia.tables.limits import MAX_AGES, MAX_AREAS, MAX_DRAWS, MAX_FORMULA_LENGTH, MAX_YEARS
from abundia.tables.marray import read_marray
from abundia.tables.plain import read_table
from abundia.tables.roles import read_headers
from abundia.tables.source import Column, Source
from abundia.tables.table import Table

__all__ = [
    "MAX_AGES",
    "MAX_AREAS",
    "MAX_DRAWS",
    "MAX_FORMULA_LENGTH",
    "MAX_YEARS",
    "AgeClass",
    "Column",
    "Source",
    "Table",
    "decode",
    "find_ages",
    "match_label",
    "order_ages",
    "parse_sex",
    "read_harvest",
    "read_headers",
    "read_marray",
    "read_table",
]
