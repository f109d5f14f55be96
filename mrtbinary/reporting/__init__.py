"""Tables and figures from numbers."""
