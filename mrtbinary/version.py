"""The release's number. Each release has its own, and saved results record it."""

__version__ = "0.5.0"
