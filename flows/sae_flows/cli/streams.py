"""Output that no code page can stop. Windows gives a redirected stream the ANSI one."""

import codecs
import io
import sys

SPELT_OUT = "saeflow-spelt-out"
SIGNS = {
    "±": "+/-",
    "−": "-",
    "–": "-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "²": "^2",
    "\N{NO-BREAK SPACE}": " ",
}
GREEK = {"λ": "lambda", "σ": "sigma", "ρ": "rho", "γ": "gamma", "χ": "chi", "β": "beta"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Signs in plain letters; all else as an escape, which keeps two labels apart as '?' would not."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    spelt = "".join((SIGNS | GREEK).get(character, character) for character in lacking)
    return spelt.encode("ascii", "backslashreplace").decode(), error.end


def tolerate_any_code_page() -> None:
    """Have the standard streams spell out what their encoding lacks."""
    codecs.register_error(SPELT_OUT, _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELT_OUT)
