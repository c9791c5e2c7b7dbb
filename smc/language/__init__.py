"""Text to model: reading files, parsing, constants, renaming, synchronisation and type checks."""

from smc.language.constants import split_constants
from smc.language.model_builder import build_model
from smc.language.model_syntax import ModelSyntax, parse_model
from smc.language.property_builder import build_expression, build_properties
from smc.language.property_syntax import Entry, PropertiesSyntax, parse_properties
from smc.language.sources import clean, decode, read_source, read_stream
from smc.language.syntax import Constant

__all__ = [
    "Constant",
    "Entry",
    "ModelSyntax",
    "PropertiesSyntax",
    "build_expression",
    "build_model",
    "build_properties",
    "clean",
    "decode",
    "parse_model",
    "parse_properties",
    "read_source",
    "read_stream",
    "split_constants",
]
