"""Kernels that ask a model: elimination, fitting, and scoring and drawing rows."""
