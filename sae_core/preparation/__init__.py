"""From an office's raw rows to those that an estimator takes: where, derive, collapse and join."""
