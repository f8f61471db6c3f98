"""Which columns of a published table are shares, rates or money.

A run stores that of the model's columns. The direct estimates beside them may have other names, and the
folders of earlier releases know less.
"""

from collections.abc import Collection
from dataclasses import dataclass

from sae_core.indicators.catalogue import counts_cases, facts_by_name, indicator_of
from sae_core.report.about import About


@dataclass(frozen=True, kw_only=True)
class ColumnUnits:
    """Those of one publication.

    Attributes:
        about: What its run stored.
        own: The model's columns.
        headline: The main one of them.
        response_columns: Those that estimate an area model's response.
        has_currency: Whether the office has named one.
    """

    about: About
    own: Collection[str]
    headline: str
    response_columns: Collection[str]
    has_currency: bool

    def _is_of_response(self, column: str) -> bool:
        response = self.about["response"]
        return response is not None and (column == response or column in self.response_columns)

    def is_share(self, column: str) -> bool:
        """Whether it is shown as a percentage."""
        shares = self.about["shares"]
        if column in self.own or column in shares:
            return column in shares
        if self._is_of_response(column):
            return self.headline in shares
        return facts_by_name(column).unit == "share"

    def is_rate(self, column: str) -> bool:
        """Whether it is the share of those who are poor, or who have a yes-or-no outcome."""
        return self.is_share(column) and counts_cases(column, self.about["response"])

    def is_money(self, column: str) -> bool:
        """Whether it is in the unit of incomes."""
        if self.about.get("titles") or self.is_share(column):
            return False
        quantity = column
        if self._is_of_response(column):
            column, quantity = self.headline, str(self.about["response"])
            if indicator_of(quantity) is None:
                # Nothing tells the unit of a ready table's column, but that a currency was given.
                return self.has_currency
        if "money" in self.about and column in self.own:
            return column in self.about["money"]
        # Earlier releases stored no unit, but gave the mean of a score no poor end.
        known = facts_by_name(quantity)
        poor_end = self.about["poorest_is"].get(column, known.poorest_is)
        return known.unit == "income" and poor_end == known.poorest_is
