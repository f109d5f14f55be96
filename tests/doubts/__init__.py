"""Every doubt, in every output."""
