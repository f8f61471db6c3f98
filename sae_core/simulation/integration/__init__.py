"""Expected indicators without draws, for households that are normal on the working scale.

Given the effects, a group's incomes are a mixture of normals about the centres, however those came
about. The centres are binned, and the bins are convolved with the error's density. Binning by a
quadratic spline adds exactly a quarter of a bin squared to the variance, which is taken from the
error's. Variances lie on a geometric ladder, so that one set of densities serves all groups.

Positions and variances in this package are in bins of 1/8 of the error's standard deviation.
"""
