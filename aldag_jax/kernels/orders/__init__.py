"""Kernels that search, sum and sample orders."""
