"""The M-quantile estimator (Chambers and Tzavidis 2006; Tzavidis, Marchetti and Chambers 2010)."""
