"""Rare events: splitting for P, RESTART for S, and failure biasing within both."""
