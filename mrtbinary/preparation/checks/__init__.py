"""Checks that the trial ran as declared, and that its data determine each coefficient."""
