"""A formula and columns in, a design matrix and its recipe out."""
