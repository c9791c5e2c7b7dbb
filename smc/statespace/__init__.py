"""Bounded exploration, closed classes, and exact solution of small chains."""
