"""The family table, and the choice of parents."""
