"""Direct estimators and their design-based variances."""
