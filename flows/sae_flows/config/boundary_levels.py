"""Which reported level the boundaries' column of labels belongs to."""

from collections.abc import Sequence

from sae_core.data.columns import column_list
from sae_core.data.labels import JOINT, encode
from sae_flows.config.inputs import Inputs


def level_of_boundaries(inputs: Inputs, levels: Sequence[str]) -> str | None:
    """The level that `[boundaries] domain` labels: the first, unless that crosses areas with groups.

    A polygon of a district is no polygon of its women. It then goes to the districts' own level.
    """
    first, *others = levels
    parts, given = first.split(JOINT), column_list(inputs.boundaries_section.domain)
    # One column of the file may hold whole labels of several parts.
    _, labels = encode(inputs.boundaries, given, sort=False)
    label_parts = max(text.count(JOINT) + 1 for text in labels.texts)
    if len(parts) <= label_parts or _is_census_domain(inputs, parts):
        return first
    within = [level for level in others if set(level.split(JOINT)) < set(parts)]
    named = [x for x in within if x.split(JOINT) == given]
    domains = [x for x in within if _is_census_domain(inputs, x.split(JOINT))]
    leading = [x for x in within if x.split(JOINT) == parts[:label_parts]]
    return next(iter([*named, *domains, *leading]), None)


def _is_census_domain(inputs: Inputs, columns: list[str]) -> bool:
    """Without a census nothing is crossed, and any level counts as the domains."""
    census = inputs.config.census
    return census is None or columns == column_list(census.domain)
