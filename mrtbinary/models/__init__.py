"""The statsmodels model classes, and the steps from data to record."""
