"""Comparing methods and models, and judging how much of a model to believe."""
