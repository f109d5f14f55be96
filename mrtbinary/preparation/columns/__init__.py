"""Columns of any dtype in, plain arrays out; and messages that point at rows."""
