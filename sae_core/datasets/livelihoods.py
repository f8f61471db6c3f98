"""Incomes as awkward as real ones, added up from how households live and what they report.

No estimator's model is true of them. Each source is drawn in money, and the sum has no
transformation that makes it normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sae_core.arrays import BoolArray, FloatArray
from sae_core.datasets.households import SLOPES, Addresses, Covariates

# What a household with typical covariates can earn in a typical place, and the index of those.
TYPICAL_EARNINGS = 9_300
TYPICAL_INDEX = 0.2
# How log earnings rise with that index in a typical district.
RETURNS = 1.3
MINIMUM_WAGE = 6_240
# Deviations of logs: of districts' pay, of their returns to skill and of their risk; of villages'
# pay; and of a household's luck, where the risk is typical.
PAY_SD, RETURNS_SD, RISK_SD, VILLAGE_SD, LUCK_SD = 0.13, 0.15, 0.15, 0.08, 0.32
# Shares of the employed who run a business, and of wage earners who lose a part of the year.
SELF_EMPLOYED, LAID_OFF = 0.25, 0.14
# The share of the others whom nobody supports.
UNSUPPORTED = 0.015
PARETO_INDEX = 2.1
# The chance that an answer is rounded to each of these amounts.
ROUNDING = {1_000: 0.15, 500: 0.15, 100: 0.3, 1: 0.4}


@dataclass(frozen=True)
class Prospects:
    """For each household.

    Attributes:
        skill: What its covariates are worth, on the log scale; 0 is typical.
        earnings: What it can expect to earn where it lives.
        risk: How much luck matters in its district; 1 is typical.
        employed: Whether its head works.
    """

    skill: FloatArray
    earnings: FloatArray
    risk: FloatArray
    employed: BoolArray


def _prospects(addresses: Addresses, covariates: Covariates, rng: np.random.Generator) -> Prospects:
    def by_district(deviation: float) -> FloatArray:
        return rng.lognormal(0, deviation, addresses.sizes.size)[addresses.district]

    skill = np.sum([covariates[name] * x for name, x in SLOPES.items()], axis=0) - TYPICAL_INDEX
    village_pay = rng.lognormal(0, VILLAGE_SD, int(addresses.villages.sum()))[addresses.cluster]
    local_pay = TYPICAL_EARNINGS * by_district(PAY_SD) * village_pay
    return Prospects(
        skill=skill,
        earnings=local_pay * np.exp(RETURNS * by_district(RETURNS_SD) * skill),
        risk=by_district(RISK_SD),
        employed=covariates["employed"].astype(bool),
    )


def _main_incomes(prospects: Prospects, rng: np.random.Generator) -> FloatArray:
    """A wage, a profit, or else a pension or relatives' support."""
    count = prospects.skill.size
    pay = prospects.earnings * rng.lognormal(0, LUCK_SD * prospects.risk)
    # Only formal jobs keep to the minimum wage, and the skilled more often have one.
    is_formal = rng.random(count) < expit(2 * prospects.skill)
    wages = np.where(is_formal, np.maximum(pay, MINIMUM_WAGE), pay)
    is_laid_off = rng.random(count) < LAID_OFF * prospects.risk
    wages *= np.where(is_laid_off, rng.uniform(0.4, 1, count), 1)
    # Costs are paid whatever the sales, so a bad year is a loss.
    profits = pay * (1.45 * rng.lognormal(0, 0.36 * prospects.risk) - 0.5)
    earned = np.where(rng.random(count) < SELF_EMPLOYED, profits, wages)
    support = 0.95 * pay * (rng.random(count) > UNSUPPORTED)
    return np.where(prospects.employed, earned, support)


def _side_incomes(prospects: Prospects, rng: np.random.Generator) -> FloatArray:
    """Remittances, which are as large for the poor as for the rich; and returns on property."""
    count = prospects.skill.size
    has_remittances = rng.random(count) < expit(-1.2 - 3 * prospects.skill)
    remittances = has_remittances * rng.exponential(1_800, count)
    has_property = rng.random(count) < expit(-2 + prospects.skill)
    returns = has_property * 0.7 * prospects.earnings * rng.pareto(PARETO_INDEX, count)
    return remittances + prospects.risk * returns


def _as_reported(incomes: FloatArray, rng: np.random.Generator) -> FloatArray:
    """People round their answers, but know the minimum wage exactly."""
    steps = rng.choice(list(ROUNDING), incomes.size, p=list(ROUNDING.values()))
    # Adding 0 turns a small loss that was rounded to -0 into a plain 0.
    return np.where(incomes == MINIMUM_WAGE, incomes, steps * np.rint(incomes / steps) + 0.0)


def draw_realistic_incomes(
    addresses: Addresses, covariates: Covariates, rng: np.random.Generator
) -> FloatArray:
    """Reported incomes, with zeros, losses, heaps and a Pareto top."""
    prospects = _prospects(addresses, covariates, rng)
    return _as_reported(_main_incomes(prospects, rng) + _side_incomes(prospects, rng), rng)
