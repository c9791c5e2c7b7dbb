"""Shortcuts from text to the package's inner objects."""

from smc.language import build_expression, build_model, clean, parse_model
from smc.model.operations import Type


def model_of(text, **constants):
    return build_model(parse_model(clean(text, "model")), constants)


def expression_of(text, model, type=Type.BOOL):
    return build_expression(clean(text, "expression"), model, type)
