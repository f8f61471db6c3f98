"""Area-level regressions whose fitted values are the estimates: linear, Poisson and logistic."""
