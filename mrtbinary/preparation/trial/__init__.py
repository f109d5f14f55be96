"""Choosing and checking the rows to analyse, from the user's options and data."""
