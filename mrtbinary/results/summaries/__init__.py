"""Reports of one fit."""
