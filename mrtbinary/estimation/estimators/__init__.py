"""One file for each estimator's equations."""
