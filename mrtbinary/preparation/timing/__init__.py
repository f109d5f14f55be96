"""Text and numbers in, ordered times out."""
