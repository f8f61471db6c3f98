"""Bringing the stored report of an earlier output format up to today's."""

from sae_core.errors import phrase
from sae_core.indicators.catalogue import facts_by_name, indicator_of
from sae_core.indicators.facts import PoorEnd
from sae_core.report.publication import Publication


def _from_format_1(publication: Publication) -> None:
    """Format 1 did not store which end of a column is poor: it guessed whenever it drew ranks.

    The guess is kept, so that the folder is drawn again as it was published.
    """
    about = publication.about
    ends: dict[str, PoorEnd] = {}
    shares = []
    for column in publication.indicators:
        indicator = indicator_of(publication.quantity(column))
        in_unit_range = column in about["shares"]
        worse_when_high = indicator is not None and indicator.facts.poorest_is == "high"
        ends[column] = "high" if worse_when_high or in_unit_range else "low"
        is_share = in_unit_range if indicator is None else indicator.facts.unit == "share"
        if is_share:
            shares.append(column)
    about |= {"poorest_is": ends, "shares": shares, "alerts": [], "against_survey": []}
    ranked = publication.quantity(publication.headline)
    if facts_by_name(ranked).poorest_is is None and len(publication.ranks):
        end = "highest" if ends[publication.headline] == "high" else "lowest"
        warning = phrase(
            f"An earlier version guessed that the {end} {ranked!r} is the poorest, so the ranks may "
            "be upside down. Set [report] poorest_is, and run again."
        )
        publication.warnings.append(warning)


# By the format that each step starts from.
STEPS = {1: _from_format_1}


def migrate(publication: Publication, format_version: int) -> Publication:
    """Apply every step from this format on."""
    for start, step in STEPS.items():
        if start >= format_version:
            step(publication)
    return publication
