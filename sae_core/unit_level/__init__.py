"""Unit-level models: the empirical best predictor and the EBLUP of the mean."""

__all__: list[str] = []
