"""The statsmodels model and results classes."""
