"""Cross-fitted learners, and the pseudo-outcomes that the doubly robust models compare."""
