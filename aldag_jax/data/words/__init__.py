"""The words that reading knows, and the order of answers on a scale."""
