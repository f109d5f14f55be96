"""The public functions that make a column: lags, window outcomes and outcomes from a log."""
