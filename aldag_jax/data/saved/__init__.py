"""What every saved file has, whatever it holds: the document, its variables and its notes."""
