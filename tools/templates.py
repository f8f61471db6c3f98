"""The templates of all that a report may say, taken from the source.

The report's own words are the literals given to `language.text` and `language.plural`, and to `say` in
the page's scripts. A run's words are the f-strings given to `warn` and `phrase`. Those are cut into
sentences, a choice between words becomes a whole sentence for each, and each value becomes a slot:

| In the f-string | Slot | A translation |
| --- | --- | --- |
| The first `counted(n, "row")` | `{count} row`, with a plural | respells the number |
| `{x:.1f}` | `{number}` | respells it |
| `{x!r}`, `{x!s}`, `listing(x)` | `{name}`, `{label}`, `{list}` | keeps it |
| Anything else | `{text}` | translates it if it is a `phrase`, respells a number, and else keeps it |

A variable that its function or module sets to such a string is read as that string. A list of phrases,
and not of names, is written as `phrase(listing(x))`.
"""

import ast
import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from typing import TypeAlias

from sae_core.languages.catalogue import OF_A_RUN

ROOT = Path(__file__).parents[1]
PACKAGES = (ROOT / "sae_core", ROOT / "flows" / "sae_flows")
MARKERS = ("warn", "phrase")
# Their warnings reach a terminal, or validation.html, and never a run's report.
NOT_IN_REPORTS = ("sae_core/diagnostics/", "flows/sae_flows/studies/", "sae_core/report/maps.py")
_LITERAL = r'"(?:[^"\\]|\\.)*"'
_IN_PAGES = re.compile(
    rf"(?:\bsay|language\.text)\(\s*({_LITERAL})|language\.plural\(\s*({_LITERAL}),\s*({_LITERAL})"
)
_STOP = re.compile(r"(?<=[.?!])(?<! al\.) +|\n")


@dataclass(frozen=True, kw_only=True)
class Template:
    """`english` has a singular and a plural, or one form. `slots` says what fills each."""

    english: tuple[str, ...]
    context: str | None
    file: str
    slots: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Slot:
    kind: str
    source: str


@dataclass(frozen=True)
class _Count:
    one: str
    many: str


_Wording: TypeAlias = tuple[str | _Slot | _Count, ...]
_Variables: TypeAlias = Mapping[str, Sequence[ast.expr]]


def _name_called(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def _own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    """Those of a module or function, without what the functions within it hold."""
    for child in ast.iter_child_nodes(scope):
        yield child
        if not isinstance(child, ast.FunctionDef):
            yield from _own_nodes(child)


def _variables(scope: ast.AST, outer: _Variables) -> _Variables:
    """Each one's values, if it is set by plain assignments alone. Any other has none."""
    plain: dict[str, list[ast.expr]] = {}
    settings: Counter[str] = Counter()
    for node in _own_nodes(scope):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            plain.setdefault(node.targets[0].id, []).append(node.value)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            settings[node.id] += 1
        elif isinstance(node, ast.arg):
            settings[node.arg] += 1
    own = {x: plain[x] if len(plain.get(x, ())) == count else [] for x, count in settings.items()}
    return {**outer, **own}


class _Reader:
    """Reads the strings of one scope. `parts` collects the phrases that their slots need."""

    def __init__(self, variables: _Variables, parts: list[_Wording]) -> None:
        self.variables = variables
        self.parts = parts

    def wordings(self, node: ast.expr) -> list[_Wording]:
        """Every form that an expression's text may take."""
        called = _name_called(node)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return [(node.value,)]
        if isinstance(node, ast.JoinedStr):
            return self._in_a_row(node.values)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            joined = self._in_a_row([node.left, node.right])
            # Else it is a sum of numbers.
            if any(isinstance(part, str) for wording in joined for part in wording):
                return joined
        if isinstance(node, ast.IfExp):
            return [*self.wordings(node.body), *self.wordings(node.orelse)]
        if isinstance(node, ast.FormattedValue):
            return self._of_value(node)
        if isinstance(node, ast.Name) and (values := self.variables.get(node.id)):
            others = _Reader({**self.variables, node.id: []}, self.parts)
            return [wording for value in values for wording in others.wordings(value)]
        if isinstance(node, ast.Call) and called == "counted":
            return self._of_count(node)
        if isinstance(node, ast.Call) and called == "join":
            self._note_joint(node)
        return [(_Slot("list" if called == "listing" else "text", ast.unparse(node)),)]

    def _in_a_row(self, nodes: Sequence[ast.expr]) -> list[_Wording]:
        return [sum(parts, ()) for parts in product(*map(self.wordings, nodes))]

    def _of_value(self, node: ast.FormattedValue) -> list[_Wording]:
        kind = {ord("r"): "name", ord("s"): "label"}.get(node.conversion)
        if kind is None and node.format_spec is None:
            return self.wordings(node.value)
        return [(_Slot(kind or "number", ast.unparse(node.value)),)]

    def _of_count(self, call: ast.Call) -> list[_Wording]:
        given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        nouns = [self.wordings(noun) for noun in given]
        if not all(isinstance(part, str) for forms in nouns for x in forms for part in x):
            return [(_Slot("text", ast.unparse(call)),)]
        ones, *manys = (["".join(map(str, wording)) for wording in forms] for forms in nouns)
        plurals = manys[0] if manys else [f"{one}s" for one in ones]
        return [(_Count(one, many),) for one, many in zip(ones, plurals, strict=True)]

    def _note_joint(self, call: ast.Call) -> None:
        """A joint of words, such as ' and ', is a template too."""
        joint = getattr(getattr(call.func, "value", None), "value", None)
        if isinstance(joint, str) and re.search("[a-z]", joint):
            self.parts.append((_Slot("text", "the first"), joint, _Slot("text", "the others")))


def _sentences(wording: _Wording) -> Iterator[_Wording]:
    """Cut at its full stops. A slot that stands for whole sentences is left out."""
    slots = [part for part in wording if not isinstance(part, str)]
    places = iter(range(len(slots)))
    text = "".join(x if isinstance(x, str) else f"\0{next(places)}\0" for x in wording)
    text = re.sub(r"(?<=[.?!])(\0\d+\0)+(?= [A-Z]|$)", "", text)
    for piece in _STOP.split(text):
        sentence = re.sub(r"^(\0\d+\0)+ (?=[A-Z][a-z ])", "", piece).strip()
        parts = sentence.split("\0")
        found = tuple(slots[int(x)] if k % 2 else x for k, x in enumerate(parts) if x)
        if re.search(r"[^\W\d]", "".join(parts[::2])) or any(isinstance(x, _Count) for x in found):
            yield found


def _templates(sentence: _Wording, file: str) -> Iterator[Template]:
    """Its own, and one for each further count, since gettext has one plural for each entry."""
    one = many = ""
    used: Counter[str] = Counter()
    slots = []
    for part in sentence:
        if isinstance(part, _Count) and used["count"]:
            yield from _templates((part,), file)
            part = _Slot("text", f"so many {part.many}")
        if isinstance(part, _Count):
            used["count"] += 1
            one, many = f"{one}{{count}} {part.one}", f"{many}{{count}} {part.many}"
            continue
        if isinstance(part, _Slot):
            used[part.kind] += 1
            name = f"{part.kind}{used[part.kind] if used[part.kind] > 1 else ''}"
            slots.append(f"{name}: {part.source}")
            part = f"{{{name}}}"
        one, many = one + part, many + part
    english = (one, many) if used["count"] else (one,)
    yield Template(english=english, context=OF_A_RUN, file=file, slots=tuple(slots))


def _of_scope(scope: ast.AST, outer: _Variables, file: str) -> Iterator[Template]:
    variables = _variables(scope, outer)
    for node in _own_nodes(scope):
        called = _name_called(node)
        if isinstance(node, ast.FunctionDef):
            yield from _of_scope(node, variables, file)
        elif not isinstance(node, ast.Call) or not node.args:
            continue
        elif called in MARKERS and isinstance(node.func, ast.Name):
            parts: list[_Wording] = []
            for wording in (*_Reader(variables, parts).wordings(node.args[0]), *parts):
                for sentence in _sentences(wording):
                    yield from _templates(sentence, file)
        elif called in ("text", "plural") and "language" in ast.unparse(node.func).lower():
            forms = node.args[: 1 if called == "text" else 2]
            english = tuple(ast.literal_eval(form) for form in forms)
            yield Template(english=english, context=None, file=file)


def templates_in(source: str, file: str) -> list[Template]:
    """Those of one file's text, in its order."""
    if file.endswith(".py"):
        return list(_of_scope(ast.parse(source), {}, file))
    found = (tuple(json.loads(x) for x in forms if x) for forms in _IN_PAGES.findall(source))
    return [Template(english=english, context=None, file=file) for english in found]


@cache
def all_templates() -> Sequence[Template]:
    """Each once: the report's own words first, and then a run's."""
    found: dict[tuple[str | None, str], Template] = {}
    paths = [x for package in PACKAGES for x in package.rglob("*")]
    for path in sorted(paths, key=Path.as_posix):
        file = path.relative_to(ROOT).as_posix()
        if path.suffix in (".py", ".js", ".html") and not file.startswith(NOT_IN_REPORTS):
            for template in templates_in(path.read_text(encoding="utf-8"), file):
                found.setdefault((template.context, template.english[0]), template)
    return sorted(found.values(), key=lambda template: template.context is not None)
