"""Immutable data: expressions, variables, events, rewards and formulas."""
