"""The ALDAG: its labels, statements, trees, queries and saved format."""
