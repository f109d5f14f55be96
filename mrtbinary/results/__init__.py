"""What a fit reports: effects, tests, pooling, comparison and saving."""
