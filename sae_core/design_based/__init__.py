"""Direct estimators and their design-based variances."""

__all__: list[str] = []
