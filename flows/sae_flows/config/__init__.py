"""A run's config: its keys, how it is read, and the inputs and estimator that it names."""
