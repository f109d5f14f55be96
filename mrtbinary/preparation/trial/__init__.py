"""Options and data in, the rows to analyse out."""
