"""Random and damaged expressions in every kind of step. Each must give a table or a refusal.

python -m tests.preparation.fuzz [cases] [seed]
"""

import random
import sys
import time
import warnings

import numpy as np
import pandas as pd

import sae_core as sae

COLUMNS = [
    "whole",
    "amount",
    "text",
    "digits",
    "flag",
    "labelled",
    "empty",
    "day",
    "long",
    "mixed",
    "kind",
]
CONSTANTS = [
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1e308",
    "1e999",
    "NA",
    "Inf",
    "-Inf",
    "TRUE",
    "FALSE",
    "''",
    "' '",
    "'a'",
    "'007'",
    "'head'",
    "'é / ß'",
    "'{0}'",
    "9" * 18,
    "9" * 40,
]
SIGNS = ["+", "-", "*", "/", "^", "%%", "%/%", "==", "!=", "<", ">=", "&", "|"]
FORMS = [
    "({x})", "-{x}", "!{x}", "is.na({x})", "log({x})", "round({x}, {x})", "pmax({x}, {x})",
    "{x} %in% c({c}, {c})", "{x} %in% {c}:{c}", "ifelse(is.na({x}), {x}, {x})", "ifelse({x}, {x}, {x})",
    "coalesce({x}, {x})", "as.numeric({x})", "as.character({x})", "toupper({x})", "paste({x}, {x})",
    "paste0({x}, {x})", "paste({x}, sep = {c})", "pad({x}, 20)", "substr({x}, {c}, {c})",
    "cut({x}, c({c}, {c}, Inf))", "cut({x}, c(0, 1, 9), c({c}, {c}), right = FALSE)",
    "recode({x}, 1 = {c}, 'head' = {c})", "recode({x}, 'a' = {c}, .default = {x})",
]  # fmt: skip
STATISTICS = [
    "count({x})",
    "sum({x})",
    "mean({x}, na.rm = FALSE)",
    "max({x}, where = {x} > 0)",
    "any({x})",
    "first({x})",
    "first({x}, where = is.na({x}))",
]
NOISE = [*"()`'\",=%~:\\\0\n[]${}", "c(", "lambda", "__class__", "%in%", "\u202e", "²", "٣"]
SLOWEST = 5


def table():
    """A column of each type that a file may hold."""
    rows = pd.DataFrame(
        {
            "whole": [1, 0, -2, 1],
            "amount": [0.5, np.nan, 1e300, -0.0],
            "text": ["a", None, "é / ß", " "],
            "digits": ["007", "7", "1.0", "-0"],
            "flag": pd.array([True, False, None, True], dtype="boolean"),
            "labelled": [1.0, 2.0, 99.0, np.nan],
            "empty": [None] * 4,
            "day": pd.to_datetime(["2020-01-01", None, "2021-02-03", "2020-01-01"]),
            "long": np.array([2**64 - 1, 2**63, 1, 1], dtype=np.uint64),
            "mixed": [1, "a", 2.5, b"x"],
            "kind": pd.Categorical([3, 1, 1, None]),
        }
    )
    rows.attrs["value_labels"] = {"labelled": {1: "head", 2: "other"}}
    return rows


def _filled(form, rng, depth):
    while "{x}" in form:
        form = form.replace("{x}", expression(rng, depth - 1), 1)
    while "{c}" in form:
        form = form.replace("{c}", rng.choice(CONSTANTS), 1)
    return form


def expression(rng, depth):
    if depth <= 0 or rng.random() < 0.25:
        return rng.choice(COLUMNS if rng.random() < 0.7 else CONSTANTS)
    form = rng.choice(FORMS) if rng.random() < 0.7 else f"{{x}} {rng.choice(SIGNS)} {{x}}"
    return _filled(form, rng, depth)


def _damaged(text, rng):
    if rng.random() < 0.8:
        return text
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(["", *NOISE]) + text[at + rng.randrange(3) :]


def steps(rng, side):
    derive = {"derive": {"made": _damaged(expression(rng, rng.randint(1, 3)), rng)}}
    statistic = _damaged(_filled(rng.choice(STATISTICS), rng, 2), rng)
    where = {"where": f"!is.na({expression(rng, 1)})"}
    collapse = {
        "collapse": rng.sample(["made", *COLUMNS], rng.randint(1, 2)),
        "columns": {"result": statistic},
    }
    join = {
        "join": side,
        "on": {"made": rng.choice(COLUMNS)},
        "columns": {"taken": rng.choice(COLUMNS)},
    }
    return [derive, *(step for step in (join, where, collapse) if rng.random() < 0.3)]


def run(seed, cases):
    """How many cases gave a table. Anything but a refusal is raised, with the case."""
    rng, rows, accepted = random.Random(seed), table(), 0
    for _ in range(cases):
        case, started = steps(rng, rows.iloc[[0, 2]]), time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", sae.SaeWarning)
            try:
                sae.prepare(rows, case)
                accepted += 1
            except sae.SaeError:
                pass
            except Exception as error:
                error.add_note(repr([{k: v for k, v in x.items() if k != "join"} for x in case]))
                raise
        assert __name__ != "__main__" or time.process_time() - started < SLOWEST, case
    return accepted


if __name__ == "__main__":
    count, seed = (int(x) for x in [*sys.argv[1:], *("20000", "0")[len(sys.argv) - 1 :]])
    print(f"{count:,} cases: {run(seed, count):,} gave a table, and the others a refusal")
