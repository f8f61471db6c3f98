"""Why a sound file cannot be read: its first bytes often show that it is not what its name says."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sae_core.errors import DataError
from sae_core.files.paths import PACKED_STARTS, UNPACKERS, Location, UnreadableError

HEAD_BYTES = 2**14
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_DEFLATE64 = 9
_ENCRYPTED_FLAG = 1


class Signature(NamedTuple):
    """How a kind of file starts. `own` are the formats and endings that a file of this kind has."""

    start: bytes
    what: str
    advice: str
    own: tuple[str, ...] = ()


def _format(start: bytes, what: str, name: str) -> Signature:
    return Signature(start, what, f'Set format = "{name}".', (name,))


def _packed(program: str, ending: str) -> Signature:
    advice = f"Let its name end in {ending}."
    return Signature(PACKED_STARTS[ending], f"packed by {program}", advice, (ending, "r"))


_R_FILE = _format(rb"RDX[23]\nX\n|X\n\x00{3}[\x02\x03]", "an R file", "r")


# The first that fits is taken, so the more telling ones come first.
SIGNATURES = (
    Signature(rb"version https://git-lfs", "a pointer of Git LFS", "Fetch the file: git lfs pull."),
    Signature(
        rb"(\xef\xbb\xbf)?\s*(?i:<!doctype html|<html|<table|<\?xml)",
        "a web page or XML",
        "If a download failed, repeat it; else open it, and save it as xlsx or CSV.",
    ),
    Signature(
        rb"\xd0\xcf\x11\xe0.*" + re.escape("EncryptedPackage".encode("utf-16-le")),
        "a workbook with a password",
        "Save a copy without one.",
    ),
    Signature(rb".{8}ENCRYPTEDSAV", "an SPSS file with a password", "Save a copy without one."),
    Signature(rb"PARE", "an encrypted Parquet file", "Export a plain copy."),
    Signature(rb"\*\*COMPRESSED\*\*", "a SAS CPORT file", "Export it from SAS as sas7bdat."),
    Signature(rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", "Unpack it."),
    Signature(rb"%PDF-", "a PDF document", "Ask for the table itself."),
    Signature(rb"ARROW1", "an Arrow or Feather file", "Save it as Parquet."),
    Signature(rb"SQLite format 3", "an SQLite database", "Export the table as CSV or Parquet."),
    _format(rb"PAR1", "a Parquet file", "parquet"),
    _format(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01", "a Stata file", "stata"),
    _format(rb"\$FL[23]", "an SPSS file", "spss"),
    _format(rb"\x00{12}\xc2\xea\x81\x60", "a SAS data set", "sas"),
    _format(rb"HEADER RECORD\*{7}LIB", "a SAS transport file", "xport"),
    _R_FILE,
    _format(rb"\xd0\xcf\x11\xe0", "an Office file", "workbook"),
    Signature(
        rb"PK\x03\x04",
        "a workbook or a zip archive",
        "Let its name end in .xlsx or .zip.",
        ("workbook", ".zip"),
    ),
    _packed("gzip", ".gz"),
    _packed("bzip2", ".bz2"),
    _packed("xz", ".xz"),
    _packed("Zstandard", ".zst"),
    Signature(
        rb"[^\x00-\x08\x0e-\x19]+\Z",
        "plain text",
        "If it is a table, let its name end in .csv.",
        ("csv",),
    ),
)


def _head(location: Location) -> bytes | None:
    """The first bytes as they are stored; of an archive's member, as that holds them."""
    try:
        with location.open_stored() as stream:
            if location.member is None:
                return stream.read(HEAD_BYTES)
            return zipfile.ZipFile(stream).open(location.member).read(HEAD_BYTES)
    except Exception:
        # The first refusal stands.
        return None


def _is_packed_r_file(location: Location, signature: Signature) -> bool:
    """R packs its files, and their names do not say so."""
    try:
        with location.open_stored() as stream, UNPACKERS[signature.own[0]](stream) as unpacked:
            return re.match(_R_FILE.start, unpacked.read(16)) is not None
    except Exception:
        # It is not packed, or not sound.
        return False


@contextmanager
def naming_the_cause(location: Location, taken_for: str) -> Iterator[None]:
    """Where a file fails as the format or ending `taken_for`, say what else it is, if anything."""
    try:
        yield
    except UnreadableError:
        head = _head(location)
        if head == b"":
            raise DataError(f"{location.name} is empty: it has 0 bytes.") from None
        found = next((x for x in SIGNATURES if re.match(x.start, head or b"", re.DOTALL)), None)
        if found is None or (location.compression or taken_for) in found.own:
            raise
        if _is_packed_r_file(location, found):
            found = _R_FILE
        raise DataError(f"{location.name} is {found.what}. {found.advice}") from None


def require_unpackable(archive: Location, entries: Sequence[zipfile.ZipInfo]) -> None:
    """Refuse the members that Python cannot unpack."""
    for entry in entries:
        if entry.flag_bits & _ENCRYPTED_FLAG:
            raise DataError(f"{archive.name} has a password. Unpack it, and name the file inside.")
        if entry.compress_type not in _ZIP_METHODS:
            method = f"method {entry.compress_type}"
            if entry.compress_type == _DEFLATE64:
                method = "Deflate64, as Windows does for large files"
            raise DataError(
                f"{archive.name} is packed by {method}, which Saeflow cannot unpack. Unpack it, and "
                "name the file inside."
            )
