"""Write the reference pages from the code."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import UnionType
from typing import Any, get_args

import typer.main

import sae_core
from sae_core.area_level.combinations import COMBINATIONS
from sae_core.registry import DEFAULT_ESTIMATOR, ESTIMATORS
from sae_core.results import Level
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
PYTHON_INTRODUCTION = """\
`sae_core` works on DataFrames in memory: after `import sae_core as sae`, call `sae.direct(...)`. `sae_flows`
runs the same estimators on files, with Prefect and Dask. [Results](results.md) describes what they return, and
[Which method?](which-method.md) helps to choose one.
"""
RESULTS_INTRODUCTION = """\
Every estimator returns a [Result](#result), with further attributes for its family. The last classes are what the
[other functions](python.md) return.
"""
# What stands before an export's name in the reference, by package.
PACKAGES = {"sae_core": "", "sae_flows": "sae_flows."}
# The reference's sections, and how the names of their modules start. The first that fits counts.
TOPICS = {
    "Data": (
        "sae_core.files",
        "sae_core.preparation",
        "sae_core.datasets",
        "sae_core.indicators",
    ),
    "Unit-level models": ("sae_core.unit_level",),
    "Area-level models": ("sae_core.area_level",),
    "Direct and indirect estimators": ("sae_core.design_based", "sae_core.indirect"),
    "Selection, ranks and validation": ("sae_core.diagnostics",),
    "Tables, plots and maps": ("sae_core.report",),
    "Runs on files": ("sae_flows",),
    "Errors and warnings": ("sae_core.errors",),
}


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


def _classes_in(annotation: object) -> list[type]:
    """Our own classes that a return annotation names."""
    members = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    return [x for x in members if isinstance(x, type) and x.__module__.startswith(tuple(PACKAGES))]


def _link_to(kind: type, page: str) -> str:
    return f"[{kind.__name__}]({page}#{kind.__name__.lower()})"


def _entry(name: str, function: Callable[..., object]) -> str:
    signature = inspect.signature(function)
    bare = [
        x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"
    ]
    links = " or ".join(_link_to(x, "results.md") for x in _classes_in(signature.return_annotation))
    returns = f" → {links}" if links else ""
    return f"### {name}\n\n`{name}{inspect.Signature(bare)}`{returns}\n\n{_described(function)}"


def _exports() -> dict[str, Any]:
    """By the name in the reference. Both packages have an `ebp`, so the flow's carry its name."""
    return {
        prefix + name: getattr(import_module(package), name)
        for package, prefix in PACKAGES.items()
        for name in import_module(package).__all__
    }


def _topic_of(export: Any) -> str:
    topics = [name for name, starts in TOPICS.items() if export.__module__.startswith(starts)]
    if not topics:
        raise LookupError(f"Add the module {export.__module__} to TOPICS in docs/generate.py.")
    return topics[0]


def _exception(kind: type[Exception]) -> str:
    return f"### {kind.__name__}\n\n{_described(kind)}\nIt is a kind of `{kind.__bases__[0].__name__}`.\n"


def python_page() -> str:
    """The public functions and exceptions by topic, after a list of them all."""
    entries: dict[str, dict[str, str]] = {topic: {} for topic in TOPICS}
    for name, export in _exports().items():
        if inspect.isfunction(export):
            entries[_topic_of(export)][name] = _entry(name, export)
        elif issubclass(export, Exception):
            entries[_topic_of(export)][name] = _exception(export)
    rows = [
        [topic, ", ".join(f"[`{x}`](#{x.replace('.', '').lower()})" for x in names)]
        for topic, names in entries.items()
    ]
    parts = ["# Python reference\n", PYTHON_INTRODUCTION, _table(["Topic", "Names"], rows)]
    for topic, texts in entries.items():
        parts += [f"## {topic}\n", *texts.values()]
    return "\n".join(parts)


def _ancestry(kind: type) -> list[type]:
    """Our own classes that it extends, from the most general, and then itself."""
    return [own for base in reversed(kind.__mro__) for own in _classes_in(base)]


def _result_class(kind: type) -> str:
    """What the class adds to those that it extends."""
    parts = [f"## {kind.__name__}\n", _described(kind)]
    if bases := [own for base in kind.__bases__ for own in _classes_in(base)]:
        parts.insert(1, f"It has all of {' and '.join(_link_to(x, '') for x in bases)}.\n")
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_") and not any(hasattr(base, name) for base in kind.__bases__)
    }
    properties = "".join(
        f"- `{name}`: {' '.join(member.__doc__.split())}\n"
        for name, member in members.items()
        if isinstance(member, property | cached_property) and member.__doc__
    )
    if properties:
        parts.append(properties)
    owner = "result" if issubclass(kind, sae_core.Result) else kind.__name__
    parts += [_entry(f"{owner}.{k}", v) for k, v in members.items() if inspect.isfunction(v)]
    return "\n".join(parts)


def _returned_by_methods(kind: type) -> list[type]:
    """The page links to them, so it must have them."""
    methods = [x for name, x in vars(kind).items() if inspect.isfunction(x) and name[0] != "_"]
    return [
        x for method in methods for x in _classes_in(inspect.signature(method).return_annotation)
    ]


def results_page() -> str:
    """The classes that are exported or returned, each after those that it extends."""
    exports = _exports().values()
    functions = [x.function for x in ESTIMATORS.values()] + list(
        filter(inspect.isfunction, exports)
    )
    returned = [x for f in functions for x in _classes_in(inspect.signature(f).return_annotation)]
    exported = [x for x in exports if isinstance(x, type) and not issubclass(x, Exception)]
    kinds = dict.fromkeys(x for kind in (*returned, *exported, Level) for x in _ancestry(kind))
    kinds |= dict.fromkeys(x for kind in kinds for x in _returned_by_methods(kind))
    parts = ["# Results\n", RESULTS_INTRODUCTION, ", ".join(_link_to(x, "") for x in kinds) + "\n"]
    return "\n".join([*parts, *map(_result_class, kinds)])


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
    # MkDocs takes a page's title from its first line, so the notice comes second.
    return {name: text.replace("\n", f"\n{NOTICE}", 1) for name, text in made.items()}


if __name__ == "__main__":
    for page, content in pages().items():
        (Path(__file__).parent / page).write_text(content, encoding="utf-8")
