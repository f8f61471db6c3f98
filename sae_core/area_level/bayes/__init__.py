"""Hierarchical Bayes area models, by numerical integration. No Markov chain is run.

    link(true value) = x'β + u,   u = σ (√(1 − φ) v + √φ s)

v is independent, and s follows the neighbours; φ is 0 unless the model is BYM2. Given σ, φ and a
normal likelihood, all else is jointly normal (`effects`). A binomial likelihood is replaced by the
normal one that does the same (`likelihoods`). σ and φ are integrated over a grid (`posterior`).
"""
