"""The family table, its stagers, and the choice of parents."""
