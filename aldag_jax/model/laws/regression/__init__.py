"""The regression behind the smooth law: contrasts, shapes, features, and solving in batches."""
