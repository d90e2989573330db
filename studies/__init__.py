"""The studies that `scripts/` runs. Each writes tidy CSV, and some a table of the docs."""
