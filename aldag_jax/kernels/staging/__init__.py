"""Kernels that stage and score batches of families."""
