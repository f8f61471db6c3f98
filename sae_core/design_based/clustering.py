"""How alike the rows of one PSU are, by a one-way analysis of variance within domains."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import combine


@dataclass(frozen=True, slots=True)
class Likeness:
    """The intraclass correlation, and the F test of its being 0."""

    correlation: float
    p_value: float


UNRELATED = Likeness(correlation=0.0, p_value=1.0)


@dataclass(frozen=True)
class Clusters:
    """The part of each PSU that lies in one domain.

    `of_row` gives each row's cluster; `domain` and `psu` have an entry per cluster.
    """

    of_row: IntArray
    domain: IntArray
    psu: IntArray

    @classmethod
    def of(cls, domains: IntArray, psus: IntArray) -> "Clusters":
        """From each row's domain and PSU."""
        of_row, example = combine([domains, psus])
        return cls(of_row=of_row, domain=domains[example], psu=psus[example])

    @property
    def freedom(self) -> int:
        """The degrees of freedom between the clusters of a domain, over all domains."""
        return int(self.domain.size - np.unique(self.domain).size)

    def likeness(self, values: FloatArray) -> Likeness:
        """The share of the variance within domains that lies between their clusters."""
        sizes = np.bincount(self.of_row)
        within_freedom = values.size - sizes.size
        if not (within_freedom and self.freedom and np.ptp(values)):
            return UNRELATED
        means = np.bincount(self.of_row, values) / sizes
        domain_sizes = np.maximum(np.bincount(self.domain, sizes), 1)
        domain_means = np.bincount(self.domain, sizes * means) / domain_sizes
        within = float(((values - means[self.of_row]) ** 2).sum()) / within_freedom
        between = float(sizes @ (means - domain_means[self.domain]) ** 2) / self.freedom
        # Values that are constant within each domain leave only rounding noise in both.
        if between <= within or between < 1e-20 * values.var():
            return UNRELATED
        # For clusters of unequal sizes, this takes the place of their size in the mean square.
        typical_size = (values.size - sizes @ (sizes / domain_sizes[self.domain])) / self.freedom
        effect = (between - within) / typical_size
        p_value = fdtrc(self.freedom, within_freedom, between / within) if within else 0.0
        return Likeness(correlation=float(effect / (effect + within)), p_value=float(p_value))
