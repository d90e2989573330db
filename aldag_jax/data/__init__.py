"""Files and DataFrames to a Dataset: codes, levels, weights and notes."""
