"""The posterior: exact draws, chains, filled tables and diagnostics."""
