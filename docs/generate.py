"""Write the reference pages from the code."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer.main

import sae_core
import sae_flows
from sae_core.area_level.combinations import COMBINATIONS
from sae_core.registry import DEFAULT_ESTIMATOR, ESTIMATORS
from sae_core.unit_level.nested_error.combinations import RULES
from sae_flows.cli import app
from sae_flows.config.schema import Config, sections_of

NOTICE = "<!-- Written by docs/generate.py: change the code, and run `make docs`. -->\n"
MODEL_KEYS = """
The other keys of `[model]` are the arguments of that kind's [function](python.md). The survey, the
census, their domains and the seed come from the other sections, and so does the survey's
[design](survey-and-census.md). A unit-level fit uses survey weights only if `[model]` itself names `weights`.

- A table is a path, or `{ path = "...", sheet = "..." }`. `combined_data` may list two tables to join.
- `cor_matrix` is a file of neighbouring pairs, or of a matrix. The default is from `[boundaries]`.
- A function is named `"module:function"`, from a file beside the config or an installed module.
  It runs with your rights, so treat a config as you would a script. No other text is run.
- An area-level kind with the key `y` builds its table: the formula's response is then an indicator
  of `y`, and its covariates are census means. It also takes `threshold`, `pop_weights`,
  `pop_counts` and `na_rm`.
- `composite` takes `rule`, `delta` and `weight`, and the keys of `synthetic`.
- Without `domsize`, `population` or `meanxpop`, those come from the census.
"""


def _table(head: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))


def _keys(model: Any) -> str:
    rows = []
    for name, field in model.model_fields.items():
        if name not in sections_of(model) and name != "model":
            default = (
                ""
                if field.default in (None, [], {})
                else "required"
                if field.is_required()
                else f"`{json.dumps(field.default)}`"
            )
            rows.append([f"`{name}`", default, field.description])
    return _table(["key", "default", "meaning"], rows)


def _estimators() -> str:
    rows = [
        [
            f"`{name}`",
            entry.description,
            ", ".join(entry.regions),
            "yes" if entry.takes_benchmark else "",
            "yes" if entry.setup else "",
        ]
        for name, entry in ESTIMATORS.items()
    ]
    return _table(["kind", "method", "`[regions] model`", "`[benchmark]`", "in a validation"], rows)


def config_page() -> str:
    """Commands and config keys."""
    group: Any = typer.main.get_command(app)
    rows = [
        [
            f"`sae {name}`",
            " ".join(
                f"`{x.metavar if x.param_type_name == 'argument' else x.opts[0]}`"
                for x in command.params
            ),
            command.help,
        ]
        for name, command in group.commands.items()
    ]
    parts = [
        "# Commands and config\n",
        _table(["command", "takes", "does"], rows),
        "The exit status is 0 when done, 2 for a bad config or bad data, and 1 for anything else.\n",
        "A config is TOML. Its paths are relative to it, and an unknown key is an error.\n",
        _keys(Config),
        f"## [model]\n\n`kind` names the estimator. The default is `{DEFAULT_ESTIMATOR}`.\n",
        _estimators() + MODEL_KEYS,
    ]
    parts += [
        f"## [{name}]\n\n{model.__doc__}\n\n{_keys(model)}"
        for name, model in sections_of(Config).items()
    ]
    return "\n".join(parts)


def _described(owner: object) -> str:
    """A docstring as Markdown: its lists of arguments and attributes, its result and its example."""
    text, *sections = re.split(
        r"(?m)^(Args|Attributes|Returns|Raises|Example):\n", inspect.getdoc(owner) or ""
    )
    parts = [text.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(body).strip()
        if title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        elif title == "Returns":
            parts.append(f"Returns: {' '.join(body.split())}")
        else:
            parts.append(re.sub(r"(?m)^(\**\w+):", r"- `\1`:", re.sub(r"\n +", " ", body)))
    return "\n\n".join(parts) + "\n"


def _entry(name: str, function: Callable[..., object]) -> str:
    signature = inspect.signature(function)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    returned = signature.return_annotation
    link = ""
    if isinstance(returned, type) and issubclass(returned, sae_core.Result):
        link = f" → [{returned.__name__}](results.md#{returned.__name__.lower()})"
    return f"### {name}\n\n`{name}{inspect.Signature(bare)}`{link}\n\n{_described(function)}"


def python_page() -> str:
    """The public functions."""
    parts = ["# Python reference\n"]
    for package in (sae_core, sae_flows):
        parts.append(f"## {package.__name__}\n")
        parts += [
            _entry(x, getattr(package, x))
            for x in package.__all__
            if inspect.isfunction(getattr(package, x))
        ]
    return "\n".join(parts)


def _result_class(kind: type) -> str:
    """What the class adds to those that it extends."""
    parts = [f"## {kind.__name__}\n", _described(kind)]
    if bases := [x.__name__ for x in kind.__bases__ if x is not object]:
        links = " and ".join(f"[{name}](#{name.lower()})" for name in bases)
        parts.insert(1, f"It has all of {links}.\n")
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_") and not any(hasattr(base, name) for base in kind.__bases__)
    }
    properties = "".join(
        f"- `{name}`: {' '.join(member.__doc__.split())}\n"
        for name, member in members.items()
        if isinstance(member, property) and member.__doc__
    )
    if properties:
        parts.append(properties)
    parts += [_entry(f"result.{k}", v) for k, v in members.items() if inspect.isfunction(v)]
    return "\n".join(parts)


def results_page() -> str:
    """The classes that the estimators return, each after those that it extends."""
    returned = [inspect.signature(x.function).return_annotation for x in ESTIMATORS.values()]
    kinds = dict.fromkeys(kind for own in returned for kind in reversed(own.__mro__[:-1]))
    return "\n".join(["# Results\n", *map(_result_class, kinds)])


def combinations_page() -> str:
    """The two tables of what combines."""
    unit = _table(["refused", "why"], [[str(rule), rule.reason] for rule in RULES])
    rows = [
        [
            ", ".join(row.methods),
            row.correlation,
            row.transformation,
            row.backtransformation or "",
            ", ".join(row.mse_types),
        ]
        for row in COMBINATIONS
    ]
    area = _table(
        [
            "method",
            "correlation",
            "transformation",
            "backtransformation",
            "mse_type, the default first",
        ],
        rows,
    )
    return (
        f"# Which options combine\n\n## ebp\n\nAll options combine but these.\n\n{unit}\n"
        f"## fh\n\nThese combine.\n\n{area}"
    )


def pages() -> dict[str, str]:
    """Each generated page's text."""
    made = {
        "config.md": config_page(),
        "python.md": python_page(),
        "results.md": results_page(),
        "combinations.md": combinations_page(),
    }
    return {name: NOTICE + text for name, text in made.items()}


if __name__ == "__main__":
    for page, content in pages().items():
        (Path(__file__).parent / page).write_text(content, encoding="utf-8")
