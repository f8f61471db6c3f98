"""Ratio, synthetic, composite, reallocation and regression estimators."""
