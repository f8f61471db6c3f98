"""The domain: the column whose values name areas, in the survey, the census and the boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.errors import listing
from sae_flows.config.guessing.columns import MOST_LEVELS, Column, Table, group_count, twin_of
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.names import Hint
from sae_flows.config.guessing.regression import jumps_between_neighbours

AREA_NAMES = (Hint.SMALL_AREA, Hint.LARGE_AREA, Hint.ANY_AREA)
OTHER_NAMES = (Hint.AGE, Hint.COUNT, Hint.SCHOOLING, Hint.CATEGORY, Hint.WEIGHT, Hint.OUTCOME)
# Shares of the survey's labels that the census must have. Under one name, the rest are slips
# that `sae check` will list. Under two, the values are all the evidence that there is.
UNDER_ONE_NAME = 0.5
UNDER_TWO_NAMES = 0.8
# Fewer values are taken for categories, unless a name or the order of the rows says otherwise.
FEWEST_AREAS = 6
# How many of the survey's amounts are tried for jumps between neighbouring codes.
MOST_PROBES = 5


@dataclass(frozen=True)
class Place:
    """A survey column and a census column with the same labels, and the signs that they are areas."""

    own: Column
    theirs: Column
    signs: tuple[str, ...]

    def hints(self, *wanted: Hint) -> bool:
        """Whether either name hints at any of these."""
        return self.own.hints(*wanted) or self.theirs.hints(*wanted)

    @property
    def is_named(self) -> bool:
        """Whether a name says areas. 'area' with three values is urban, peri-urban and rural."""
        is_many = self.own.distinct >= FEWEST_AREAS
        return self.hints(Hint.SMALL_AREA, Hint.LARGE_AREA) or (
            is_many and self.hints(Hint.ANY_AREA)
        )

    @property
    def name_rank(self) -> int:
        """A name such as district decides. Region says only that it is an area."""
        if self.hints(Hint.SMALL_AREA):
            return 2
        return int(self.hints(Hint.ANY_AREA) and self.own.distinct > MOST_LEVELS)

    def lies_within(self, other: "Place") -> bool:
        """As a district does in its region."""
        is_finer = self.own.distinct > other.own.distinct
        return is_finer and other.own.is_constant_within(self.own.codes)


@dataclass(frozen=True)
class Domain:
    """The guess for each file; and all survey columns that name areas, and so are no covariates."""

    survey: Guess
    census: Guess
    places: tuple[str, ...] = ()


def guess_domain(survey: Table, census: Table) -> Domain:
    """Given one file as both, it goes by that file alone."""
    probes = [
        column
        for column in survey.others()
        if column.present.size
        and column.distinct > MOST_LEVELS
        and (census is survey or twin_of(column, census) is None)
    ][:MOST_PROBES]
    pairs = [
        Place(own, theirs, _signs_of_areas(own, theirs, probes))
        for own in survey.others()
        if _could_be_areas(own) and (theirs := _counterpart(own, survey, census))
    ]
    places = [pair for pair in pairs if pair.signs or pair.is_named]
    # With nothing better, a column of a few texts may be the areas of a small study.
    fewest = min(FEWEST_AREAS, survey.rows // 2)
    candidates = places or [x for x in pairs if x.own.is_text and x.own.distinct >= fewest]
    candidates = [x for x in candidates if not _is_cluster(x, candidates, census)]
    if unmatched := _named_but_unmatched(survey, census, pairs):
        # To fall back on the regions would hide that the districts are spelt differently.
        return _blank(unmatched, places)
    if not candidates and pairs:
        return _blank(f"nothing shows that {listing(x.own.name for x in pairs)} holds areas")
    if not candidates:
        return _blank("no column holds labels of areas that both files share")

    ranked = sorted(candidates, key=_merit, reverse=True)
    best = ranked[0]
    if not best.name_rank:
        finer = [x for x in ranked if x.lies_within(best)]
        best = max(finer, key=lambda x: x.own.distinct, default=best)
    parts = _with_larger_area(best, candidates)
    rivals = [
        x
        for x in ranked
        if x not in parts
        and _merit(x)[:2] >= _merit(best)[:2]
        and not x.own.is_constant_within(best.own.codes)
    ]
    if rivals and not best.is_named:
        names = listing(x.own.name for x in [best, *rivals])
        return _blank(f"{names} could each be the areas", places=[best, *rivals])
    return _chosen(parts, rivals, places, survey, census)


def _blank(reason: str, places: Sequence[Place] = ()) -> Domain:
    names = tuple(x.own.name for x in places)
    return Domain(Guess.blank(reason), Guess.blank("as for the survey"), names)


def _merit(place: Place) -> tuple[int, int, int]:
    return place.name_rank, len(place.signs) + 2 * place.is_named, place.own.distinct


def _could_be_areas(column: Column) -> bool:
    if not column.can_label or column.is_flag or column.missing_share > 0.5:
        return False
    if column.hints(Hint.SMALL_AREA):
        return column.distinct >= 2
    if column.hints(*OTHER_NAMES, Hint.HOUSEHOLD, Hint.POVERTY_LINE):
        return False
    return column.distinct >= 3 and column.rows_per_value >= 2


def _counterpart(own: Column, survey: Table, census: Table) -> Column | None:
    """The census's column with this one's labels: of the same name, or else of any other."""
    twin = census.named_like(own.name)
    if twin is not None and twin.can_label and _agreement(own, twin, census) >= UNDER_ONE_NAME:
        return twin

    def is_free(column: Column) -> bool:
        namesake = survey.named_like(column.name)
        return namesake is None or twin_of(namesake, census) is None

    matches = [
        column
        for column in census.others()
        if column.can_label
        and not column.is_flag
        and not column.hints(*OTHER_NAMES, Hint.HOUSEHOLD)
        and is_free(column)
        and _agreement(own, column, census) >= UNDER_TWO_NAMES
        and _is_no_coincidence(own, column)
    ]
    return max(
        matches,
        key=lambda x: (x.hints(*AREA_NAMES), x.comes_in_runs, x.share_in(own)),
        default=None,
    )


def _agreement(own: Column, theirs: Column, census: Table) -> float:
    """The share of the survey's labels that the census has."""
    if census.is_complete:
        return own.share_in(theirs)
    # Unread rows may hold the others, so a fair part of either side's labels will do.
    return min(1.0, 4 * max(own.share_in(theirs), theirs.share_in(own)))


def _is_no_coincidence(own: Column, theirs: Column) -> bool:
    """The numbers 1 to 40 are also among any census's ages and serial numbers."""
    if own.is_text or (theirs.hints(*AREA_NAMES) and own.hints(*AREA_NAMES)):
        return True
    if theirs.is_unique:
        return theirs.hints(*AREA_NAMES) or theirs.share_in(own) >= 0.5
    if theirs.is_spelt_as_code or theirs.share_in(own) >= UNDER_TWO_NAMES:
        return True
    return own.distinct > MOST_LEVELS and (theirs.comes_in_runs or theirs.hints(*AREA_NAMES))


def _signs_of_areas(own: Column, theirs: Column, probes: Sequence[Column]) -> tuple[str, ...]:
    """What sets areas apart from ages and categories, which both files share as well."""
    jumps = not own.is_text and any(
        jumps_between_neighbours(own, probe) for probe in probes if probe is not own
    )
    signs = {
        "they are too many for categories": own.is_text and own.distinct > MOST_LEVELS,
        "they are spelt as codes": own.is_spelt_as_code or theirs.is_spelt_as_code,
        "each one's rows stand together": own.comes_in_runs or theirs.comes_in_runs,
        "the survey was drawn by them": _shapes_the_sample(own, theirs),
        "neighbouring numbers differ as places do": jumps,
    }
    return tuple(sign for sign, holds in signs.items() if holds)


def _shapes_the_sample(own: Column, theirs: Column) -> bool:
    """A survey may take the same number of rows from each area, or pass some over; not so ages."""
    if own.distinct <= MOST_LEVELS or own.rows_per_value < 5:
        return False
    is_even = own.counts.var() < 0.1 * own.rows_per_value
    # Of the census's values, those that a random sample of the survey's size could not miss.
    common = int(np.sum(theirs.counts / theirs.counts.sum() * len(own.values) >= 8))
    return bool(is_even or common >= 1.1 * own.distinct)


def _is_cluster(place: Place, others: Sequence[Place], census: Table) -> bool:
    """Whether it is the survey's clusters or households, which lie within the areas wanted."""
    if place.hints(Hint.SMALL_AREA):
        return False
    if place.hints(Hint.PSU, Hint.STRATUM):
        return len(others) > 1
    if not any(place.lies_within(x) and x.own.distinct >= 10 for x in others):
        return False
    is_small = np.quantile(place.own.counts, 0.95) <= 30 and (
        census.rows <= 500 * place.theirs.distinct
    )
    return bool(
        is_small and (place.theirs.share_in(place.own) < 0.9 or place.own.rows_per_value < 8)
    )


def _with_larger_area(best: Place, candidates: Sequence[Place]) -> list[Place]:
    """Where district codes start anew in each province, the two name an area together."""
    if best.hints(Hint.SMALL_AREA):
        for larger in sorted(candidates, key=lambda x: -x.own.distinct):
            if larger is not best and larger.hints(Hint.LARGE_AREA):
                # A few strays are slips in the data. Codes that start anew repeat throughout.
                pairs = group_count(larger.own.codes * (best.own.distinct + 1) + best.own.codes)
                return [larger, best] if pairs > 1.2 * best.own.distinct else [best]
    return [best]


def _chosen(
    parts: Sequence[Place],
    rivals: Sequence[Place],
    places: Sequence[Place],
    survey: Table,
    census: Table,
) -> Domain:
    best = parts[-1]
    found, total = best.own.found_in(best.theirs), len(best.own.keys)
    if census is survey:
        reasons = [f"it has {total:,} values, and there is no second file to compare"]
    else:
        reasons = [f"the census has {found:,} of its {total:,} values"]
    if not census.is_complete:
        reasons[0] += f" in the {census.rows:,} rows that were read"
    reasons += best.signs
    if best.is_named:
        reasons.append("its name fits")
    if len(parts) > 1:
        reasons.append(f"its codes repeat across {parts[0].own.name!r}")
    if others := [x.own.name for x in places if x not in parts]:
        reasons.append(f"{listing(others)} may hold areas too")

    has_other_level = any(
        x.name_rank == best.name_rank and x.own.distinct != best.own.distinct for x in places
    )
    if rivals or not (best.signs or best.is_named):
        sureness = Sureness.UNSURE
    elif best.name_rank and found == total and census is not survey and not has_other_level:
        sureness = Sureness.SURE
    else:
        sureness = Sureness.LIKELY
    return Domain(
        survey=Guess(tuple(x.own.name for x in parts), sureness, "; ".join(reasons)),
        census=Guess(
            tuple(x.theirs.name for x in parts), sureness, "it holds the survey's domains"
        ),
        # A few values that merely stand together may be a category by which a file was sorted.
        places=tuple(x.own.name for x in places if x.own.distinct > MOST_LEVELS),
    )


def _named_but_unmatched(survey: Table, census: Table, pairs: Sequence[Place]) -> str | None:
    """What to say if each file has a column named like districts, and their labels differ."""
    if any(pair.hints(Hint.SMALL_AREA) for pair in pairs):
        return None
    own, theirs = (
        [x.name for x in table.others() if x.hints(Hint.SMALL_AREA) and _could_be_areas(x)]
        for table in (survey, census)
    )
    if not (own and theirs):
        return None
    return (
        f"the survey's {listing(own)} and the census's {listing(theirs)} are named like areas, but "
        "share too few labels: compare how they are spelt"
    )


def guess_boundaries_domain(shapes: Table, labels: Sequence[Column]) -> Guess:
    """The boundaries' column, or columns, that hold these labels of the domains."""
    if not labels:
        return Guess.blank("the domains are not known")
    candidates = [column for column in shapes.others() if column.can_label]
    chosen: list[Column] = []
    for part in labels:
        # Row numbers may hold the same values as codes do, so the name breaks a tie.
        merits = {
            x: (part.found_in(x), x is shapes.named_like(part.name), x.hints(*AREA_NAMES))
            for x in candidates
            if x not in chosen and part.share_in(x) >= UNDER_ONE_NAME
        }
        if not merits:
            return Guess.blank(f"no column holds the values of {part.name!r}")
        tied = [x for x, merit in merits.items() if merit == max(merits.values())]
        chosen.append(max(tied, key=lambda x: x.share_in(part)))
    found, total = labels[-1].found_in(chosen[-1]), len(labels[-1].keys)
    reason = f"it holds {found:,} of the {total:,} labels"
    sureness = Sureness.SURE if found == total else Sureness.LIKELY
    if len(tied) > 1:
        sureness = Sureness.UNSURE
        reason += f", as does {listing(x.name for x in tied if x is not chosen[-1])}"
    return Guess(tuple(x.name for x in chosen), sureness, reason)
