"""`flexible_ebp`: a Bayesian unit-level model that learns the shape of incomes from the survey.

On the working scale, the normal score of an income's rank, a household has

    t = x'β + a i² + level + slope (i − ī) + cluster + exp((h(i) + spread) / 2) e.

i is its *index*, a fixed summary of its covariates, and ī the mean index of its area. The level, the
slope and the spread are its area's own; each is a regression on the area's *context*, its census
means, plus a random effect. The error e is a mixture of normals whose skew changes with the index.

regressors.py sets all that up. chain.py is the Gibbs sampler, whose steps are in location.py,
clusters.py, errors.py and spread.py. incomes.py maps the working scale to incomes. scenarios.py hands
each draw to the engine, in the terms of household_laws.py. docs/flexible.md explains the choices.
"""
