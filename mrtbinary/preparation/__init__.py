"""From a DataFrame to checked arrays."""
