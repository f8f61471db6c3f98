"""A fuzzer for the readers of text and R files, and for the formula parser: python -m tests.files.fuzz [SECONDS]"""

import gzip
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np

import sae_core as sae
from sae_core.files.folders import locate
from sae_core.files.reading import Piece, open_sheet
from sae_core.files.sheet import ReadOptions
from tests.formulas.test_formulas import PIECES, TABLE, design

SEEDS = [
    b'name,x,y\n"a, b",1.5,007\nc,NA,8\n',
    b"sep=;\r\nTitle;;\r\n\r\nname;x;y\r\nZ\xfcrich;1.234,5;TRUE\r\n;;\r\nb;-2;FALSE\r\n\r\nSource: office\r\n",
    "name\tx\nÅre\t1e3\n".encode("utf-16"),
    b"x\n1,5\n2\n",
]
TOKENS = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"\0",
    b"\xff\xfe",
    b"\xc3",
    b"inf",
    b"-",
    b".",
    b" ",
    b"0x1",
    b"9" * 25,
    b"e999",
    b"sep=",
]

FROM_R = Path(__file__).parent / "from_r"
R_SEEDS = ["types.rds", "altrep.rds", "sf.rds", "data_table.rds", "model.rds", "unpacked.rda"]
# Lengths, and the flags of a symbol, pair, string, vector, list, ALTREP, NULL and reference.
R_WORDS = [-(2**31), -1, 0, 1, 2, 3, 9, 10, 13, 14, 16, 19, 21, 238, 254, 511, 0x402, 2**31 - 1]


def mutated_r(rng):
    """Unpacked, since a checksum would refuse every change before the parser met it."""
    stored = (FROM_R / rng.choice(R_SEEDS)).read_bytes()
    data = bytearray(gzip.decompress(stored) if stored.startswith(b"\x1f\x8b") else stored)
    for _ in range(rng.integers(1, 3)):
        at = rng.integers(len(data))
        word = int(rng.choice(R_WORDS)).to_bytes(4, "big", signed=True)
        change = word if rng.random() < 0.4 else rng.bytes(1)
        data[at : at + len(change)] = change
    return bytes(data)


def mutated(rng):
    data = bytearray(SEEDS[rng.integers(len(SEEDS))])
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data) + 1)
        token = TOKENS[rng.integers(len(TOKENS))]
        data[at : at + rng.choice([0, 0, 1, 4, 99])] = token * rng.integers(3) or rng.bytes(
            rng.integers(2)
        )
    return bytes(data)


def try_reading(data, folder, name="fuzz.csv"):
    """Whole, and then in chunks as the flow does."""
    (folder / name).write_bytes(data)
    table = sae.read_table(folder / name)
    piece = Piece(open_sheet(locate(folder / name)[0], ReadOptions()), None)
    *labels, number = piece.sheet.columns
    if piece.sheet.typed:
        # The last column is often text, whose refusal would hide the others.
        list(piece.chunks([], piece.sheet.columns, {}))
        number = piece.sheet.columns[sum(data) % len(piece.sheet.columns)]
    chunks = piece.chunks([number], labels, piece.evidence(piece.sheet.columns, [number]))
    assert sum(map(len, chunks)) == len(table)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", sae.SaeWarning)
    rng = np.random.default_rng()
    deadline = time.time() + float([*sys.argv, 180][1])
    found = {}
    tries = 0
    with tempfile.TemporaryDirectory() as place:
        while time.time() < deadline:
            tries += 1
            try:
                if tries % 10 == 0:
                    try_reading(given := mutated(rng), Path(place))
                elif tries % 10 == 1:
                    try_reading(given := mutated_r(rng), Path(place), "fuzz.rds")
                else:
                    given = "~" + "".join(rng.choice(PIECES, rng.integers(1, 9)))
                    design(given).matrix(TABLE)
            except sae.SaeError:
                continue
            except Exception as error:
                found.setdefault(
                    str(traceback.extract_tb(error.__traceback__)[-1]), (given, repr(error))
                )
    print(f"{tries:,} inputs, {len(found)} findings", *found.items(), sep="\n")
