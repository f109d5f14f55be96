"""Intervals and tests from a covariance."""
