"""The reader's speed and memory: python -m tests.speed.reading"""

import sys
import tempfile
from pathlib import Path

import pyarrow
import pyarrow.csv

import sae_core as sae
from tests.speed.scale import measured
from tests.speed.yardstick import relative, show

READ_IN_CHUNKS = """
import sys
from sae_core.files.folders import locate
from sae_core.files.reading import Piece, open_sheet
from sae_core.files.sheet import ReadOptions
sheet = open_sheet(locate(sys.argv[1])[0], ReadOptions())
for chunk in Piece(sheet, None).chunks(["assets", "rooms"], ["district"], {}):
    pass
"""

if __name__ == "__main__":
    census = sae.synthetic_country(1_000_000).tables()[1]
    with tempfile.TemporaryDirectory() as folder:
        file, table = Path(folder) / "census.csv", pyarrow.table(census)
        pyarrow.csv.write_csv(pyarrow.concat_tables([table] * 10), file)
        ratio = relative(
            lambda: sae.read_table(file), lambda: pyarrow.csv.read_csv(file).to_pandas()
        )
        show("10,000,000-row CSV to a DataFrame", ratio, "x pyarrow", 1.5)
        peaks = []
        narrow = census[["district", "assets", "rooms"]].astype({"district": "category"})
        for copies in (1, 10):
            narrow.loc[narrow.index.repeat(copies)].to_stata(
                file.with_suffix(".dta"), write_index=False
            )
            peaks.append(
                measured([sys.executable, "-c", READ_IN_CHUNKS, file.with_suffix(".dta")])[2]
            )
        show(
            "peak memory, Stata census of 10,000,000 over 1,000,000", peaks[1] / peaks[0], "x", 1.2
        )
