"""Queries, prediction, effects, independence and fitting."""
