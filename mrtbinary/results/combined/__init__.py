"""Several fits together: pooled, compared, screened or set in one table."""
