"""Reading a file as it was saved."""
