"""Ratio, synthetic, composite, reallocation and regression estimators."""

__all__: list[str] = []
