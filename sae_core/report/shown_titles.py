"""A column's title in the report's language, with the office's own words for its outcomes.

Warnings and the terminal use the English titles of `wording`, which these must equal in English.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sae_core.indicators.catalogue import facts_by_name
from sae_core.indicators.chances import Chance, chance_of
from sae_core.languages import Language
from sae_core.report.outcomes import outcome_of
from sae_core.report.presentation import INCOME
from sae_core.report.wording import BENCHMARKED, in_words

PERCENTILES = {"Quantile_10": 10, "Quantile_25": 25, "Quantile_75": 75, "Quantile_90": 90}


def _indicator_title(language: Language, name: str) -> str | None:
    """Each is asked for only if it is needed, since the language counts what it lacks."""
    match name:
        case "Mean":
            return language.text("Mean income")
        case "Total":
            return language.text("Total income")
        case "Median":
            return language.text("Median income")
        case "Head_Count":
            return language.text("Poverty rate")
        case "Head_Count_Total":
            return language.text("Number of poor")
        case "Poverty_Gap":
            return language.text("Poverty gap")
        case "Poverty_Severity":
            return language.text("Poverty severity")
        case "Gini":
            return language.text("Gini coefficient")
        case "Quintile_Share":
            return language.text("Quintile share ratio")
        # The columns of the regressions on an area table.
        case "Estimate":
            return language.text("Estimate")
        case "Probability":
            return language.text("Probability")
        case "Count":
            return language.text("Count")
        case "Rate":
            return language.text("Rate")
    if name in PERCENTILES:
        return language.text("{rank}th percentile of income", rank=PERCENTILES[name])
    return None


def _amount_title(language: Language, name: str, outcome: str) -> str | None:
    """Of the columns whose titles speak of the outcome, with the office's word for it."""
    match name:
        case "Mean":
            return language.text("Mean {outcome}", outcome=outcome)
        case "Total":
            return language.text("Total {outcome}", outcome=outcome)
        case "Median":
            return language.text("Median {outcome}", outcome=outcome)
        case "Estimate" | "Probability" | "Count" | "Rate":
            return f"{outcome} ({_indicator_title(language, name)})"
    if name in PERCENTILES:
        rank = PERCENTILES[name]
        return language.text("{rank}th percentile of {outcome}", rank=rank, outcome=outcome)
    return None


@dataclass(frozen=True, kw_only=True)
class ShownTitles:
    """Those of one publication.

    Attributes:
        language: The report's.
        outcomes: As in `Presentation`.
        estimator: The model's name.
        own: The model's English titles, if its columns speak of named outcomes.
    """

    language: Language
    outcomes: Mapping[str, str]
    estimator: str
    own: Mapping[str, str]

    def title(self, quantity: str, *, is_share: bool) -> str:
        """Of a column, or of an area model's response in its place."""
        if chance := chance_of(quantity):
            return self._of_chance(quantity, chance)
        plain = quantity.removesuffix(BENCHMARKED)
        if quantity in self.own:
            words = self._of_outcome(plain, is_share=is_share)
            if words is None:
                return self.language.translated(self.own[quantity])
        elif (words := self._of_indicator(plain, is_share=is_share)) is None:
            english = in_words(quantity, self.estimator)
            return quantity if english == quantity else self.language.translated(english)
        if plain != quantity:
            words = self.language.text("{title}, benchmarked", title=words)
        return words

    def _of_outcome(self, column: str, *, is_share: bool) -> str | None:
        """A yes-or-no outcome's name, such as 'Chronic malnutrition', is the title of its share."""
        if column in self.outcomes:
            return self.outcomes[column]
        if (outcome := self.outcomes.get(outcome_of(column) or INCOME)) is None:
            return None
        outcome = _capitalised(outcome)
        if is_share:
            return outcome
        if column.partition("@")[0] == "Mean":
            return self.language.text("{outcome}, mean", outcome=outcome)
        return self.language.text("{outcome}, total number", outcome=outcome)

    def _of_indicator(self, column: str, *, is_share: bool) -> str | None:
        if column in self.outcomes:
            return _capitalised(self.outcomes[column])
        name, _, line = column.partition("@")
        words = self.outcomes.get(name)
        if words is None and (outcome := self.outcomes.get(INCOME)) is not None:
            is_prevalence = is_share and name == "Mean"
            words = outcome if is_prevalence else _amount_title(self.language, name, outcome)
        words = _capitalised(words) if words else _indicator_title(self.language, name)
        if words is None or not line:
            return words
        line = self.language.numerals(line)
        return self.language.text("{title} at {line}", title=words, line=line)

    def _of_chance(self, column: str, chance: Chance) -> str:
        if self.language.is_english and not self.outcomes:
            return in_words(column, self.estimator)
        # The title cannot stand within a sentence here: its article would depend on its gender.
        is_share = facts_by_name(chance.column).unit == "share"
        value = f"{100 * chance.value:.10g}%" if is_share else f"{chance.value:,.10g}"
        return self.language.text(
            "{title}: chance of being over {value}",
            title=self.title(chance.column, is_share=is_share),
            value=self.language.numerals(value),
        )


def _capitalised(words: str) -> str:
    """An outcome's name is written as within a sentence, and may come to start a title."""
    return words[:1].upper() + words[1:]
