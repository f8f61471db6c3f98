"""Mixed models of yes-or-no outcomes and of counts. docs/glmm.md has the method.

    link(mean) = x'beta + log exposure + the area's effect + the survey cluster's effect

`estimator` is the call and `stages` its steps. The survey's side is `rows`, `quadrature` and
`fitting`; the census's is `prediction`; `bootstrap` gives the MSE, and `draws` the limits.
"""
