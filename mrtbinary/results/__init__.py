"""The results classes and their methods."""
