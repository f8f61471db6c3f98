"""`prepare`: the steps on a table that fits in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sae_core.data.columns import as_table
from sae_core.data.left_out import LEFT_OUT, LeftOut, left_out_of
from sae_core.errors import recording
from sae_core.files.sheet import ReadOptions
from sae_core.files.whole_table import read_whole
from sae_core.formulas.syntax import Node
from sae_core.preparation.collapsing import Collapse, Groups, sorted_by
from sae_core.preparation.findings import Findings, StepRecord
from sae_core.preparation.frames import Column, Frame
from sae_core.preparation.joining import Join, side_records
from sae_core.preparation.plan import NamedFile, Plan, Step
from sae_core.preparation.row_steps import RowStep, Where
from sae_core.preparation.spellings import Reader, read_spelt, spelt_columns
from sae_core.preparation.statistics import StatisticCall
from sae_core.preparation.steps import steps_of
from sae_core.preparation.tables import TableSource, table_of

ONE_FILE = np.zeros(1, dtype=np.int64)
# Marks the rows that the real result has, in a run that leaves none out.
KEPT = "(kept)"


def prepare(data: pd.DataFrame | str | Path, steps: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    """Take a raw table through steps that filter, collapse, derive, recode and join.

    They are those of a config: see [Preparing raw files](preparation.md).

    Args:
        data: A table, or a file for `read_table`.
        steps: A dict for each step, run in order. `join` takes a file or a DataFrame.

    Returns:
        A new table. Its rows keep their numbers, unless a collapse has sorted them by its keys.
        `attrs["steps"]` gives the rows in and out of each step. The table remembers what `where` took
        out, so that an estimator keeps those PSUs in the survey's design.

    Example:
        >>> import pandas as pd
        >>> import sae_core as sae
        >>> persons = pd.DataFrame(
        ...     {"hh": [2, 1, 1, 2], "visitor": [0, 0, 0, 1], "earned": [90, 300, 100, 500]}
        ... )
        >>> steps = [
        ...     {"where": "visitor == 0"},
        ...     {"collapse": "hh", "columns": {"size": "count()", "income": "sum(earned) / size"}},
        ... ]
        >>> sae.prepare(persons, steps)
           hh  size  income
        0   1     2   200.0
        1   2     1    90.0
    """
    checked = steps_of(steps)

    def read(file: NamedFile, labels: Sequence[str]) -> pd.DataFrame:
        return read_whole(file.path, file.options, labels)

    if isinstance(data, str | Path):
        file = NamedFile(str(data), ReadOptions())
        data = read_spelt(read, file, [], spelt_columns(checked, ()))
    result = prepared(as_table(data, "data"), checked, read, areas=None, is_sample=True)
    if any(isinstance(step, Collapse) for step in checked):
        result.index = pd.RangeIndex(len(result))
    return result


def prepared(
    table: pd.DataFrame,
    steps: Sequence[Step],
    read: Reader,
    *,
    areas: Sequence[str] | None,
    is_sample: bool,
) -> pd.DataFrame:
    """`prepare`, for a caller that reads the joined files. `areas` is as in `plan.Scope`.

    If the table `is_sample`, the result remembers the rows that were left out. A collapsed row has
    the number of its first member, so that a later message about it points into the file.
    """
    spelt = spelt_columns(steps, areas or ())

    def open_side(side: NamedFile | pd.DataFrame, keys: Sequence[str]) -> TableSource:
        rows = read_spelt(read, side, keys, spelt) if isinstance(side, NamedFile) else side
        return TableSource(as_table(rows, "the joined table"))

    plan = Plan.of(TableSource(table), steps, open_side, areas)
    made = plan.for_columns(set(plan.columns) - plan.untouched)
    frame, records = _run(made)
    result = table_of(frame, plan)
    result.attrs["steps"] = [*table.attrs.get("steps", ()), *records]
    if is_sample:
        earlier = left_out_of(table)
        drawn = [] if earlier is None else [earlier]
        if any(isinstance(step, Where) for step in steps):
            drawn.append(_left_out(plan, frame))
        if any(len(rows) for rows in drawn):
            result.attrs[LEFT_OUT] = LeftOut(pd.concat(drawn, ignore_index=True), len(result))
    return result


def _run(plan: Plan[TableSource]) -> tuple[Frame, list[StepRecord]]:
    frame = plan.source.frame(plan.reads)
    records = []
    for step in plan.steps:
        findings = Findings()
        side = None
        if isinstance(step, Join):
            side, own = _run(step.plan)
            records += side_records(step, own)
        frame = _after(step, frame, side, findings)
        records.append(step.conclude(findings, plan.source.name))
    return frame, records


def _after(step: Step, frame: Frame, side: Frame | None, findings: Findings) -> Frame:
    rows = step.on_rows(frame, findings)
    if isinstance(step, RowStep):
        frame = step.apply(rows)
    elif isinstance(step, Collapse):
        groups = Groups(step, ONE_FILE)
        groups.add(step.members(rows))
        frame = sorted_by(groups.collapsed(findings), step.keys)
    elif isinstance(step, Join) and side is not None:
        frame, findings.is_partner = step.joined(rows, side)
        findings.side_rows = len(side)
    return step.passed_on(frame, findings)


def _left_out(plan: Plan[TableSource], result: Frame) -> pd.DataFrame:
    """The rows that the result would also have had without `where`.

    A design's columns may be derived or joined after it, so those rows go through the other steps.
    """
    source = plan.source
    unfiltered = replace(plan, steps=tuple(x for x in plan.steps if not isinstance(x, Where)))
    unfiltered = unfiltered.for_columns(set(plan.columns) - plan.untouched)
    frame = source.frame(unfiltered.reads)
    frame = frame.with_columns({KEPT: Column(pa.array(np.isin(frame.rows, result.rows)))})
    with recording(private=True):
        for step in unfiltered.steps:
            side = _run(step.plan)[0] if isinstance(step, Join) else None
            step = replace(step, keeps=(*step.keeps, KEPT))
            if isinstance(step, Collapse):
                kept = StatisticCall("kept", "any", Node("name", KEPT, (), KEPT), condition=None)
                step = replace(step, calls=(*step.calls, kept))
                gaps = np.logical_or.reduce([frame.columns[name].missing() for name in step.keys])
                frame = frame.take(np.flatnonzero(~gaps))
            # What is wrong in these rows is often why they were left out.
            frame = _after(step, frame, side, Findings(refuses=False))
    return table_of(frame, plan)[frame.columns[KEPT].floats() == 0]
