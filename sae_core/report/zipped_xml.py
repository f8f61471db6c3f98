"""The container of both formats of workbook: XML documents in a zip file."""

import zipfile
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from pathlib import Path

from sae_core.report.worksheet import Worksheet

# Compression is most of a workbook's time. The usual level, 6, takes thrice as long to save a sixth.
COMPRESSION_LEVEL = 1
# With its markup, and on average over a sheet.
MOST_BYTES_PER_CELL = 200


def save_documents(
    documents: Mapping[str, Iterable[str | bytes]],
    file: str | Path,
    *,
    of: Sequence[Worksheet],
    media_type: str | None = None,
) -> None:
    """Stream each document's pieces into the entry of its name. They are those `of` these sheets."""
    # An entry must say beforehand if it may pass 2 GB, in a form that older programs cannot read.
    cells = sum(prod(worksheet.shape) for worksheet in of)
    may_be_huge = cells * MOST_BYTES_PER_CELL > zipfile.ZIP64_LIMIT
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=COMPRESSION_LEVEL) as book:
        if media_type is not None:
            # Programs know the format by this entry, which must be the first and not compressed.
            book.writestr("mimetype", media_type, zipfile.ZIP_STORED)
        for name, pieces in documents.items():
            with book.open(name, "w", force_zip64=may_be_huge) as stream:
                stream.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
                for piece in pieces:
                    stream.write(piece.encode() if isinstance(piece, str) else piece)
