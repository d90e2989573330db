"""The undirected network."""
