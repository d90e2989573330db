"""The ALDAG and the posterior, with their families, laws and labels."""
