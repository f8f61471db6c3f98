"""One replicate of a validation, and how each estimator is set up to take part in it."""
