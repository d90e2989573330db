"""Count tables: from rows, from bit planes, and their cache."""
