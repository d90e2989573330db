"""Filling gaps by chained regressions: multiple imputation, for values missing at random."""
