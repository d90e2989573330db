"""A posterior's results as tables for a paper."""
