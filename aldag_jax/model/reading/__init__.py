"""Links, statements and findings, and their wording."""
