"""Unit-level models: the empirical best predictor and the EBLUP of the mean."""
