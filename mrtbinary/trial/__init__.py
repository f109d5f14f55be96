"""A DataFrame and formulas in, one validated frozen record of arrays out."""
