"""One file for each kind of source, to one raw table."""
