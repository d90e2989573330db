"""From a raw table to a Dataset: levels, bins, missing values, weights and notes."""
