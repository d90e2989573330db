"""Searches over orders: by subsets, and by permutations."""
