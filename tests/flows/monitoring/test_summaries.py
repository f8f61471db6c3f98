"""The lines at the end of a run."""

import pytest

import sae_flows
from sae_flows.monitoring.summaries import summary_of
from tests.examples import (
    ROOT,
)

STORED = ROOT / "tests" / "flows" / "stored" / "0.2.0"


MOVED = {"level": "district", "domain": "D1", "indicator": "Mean", "before": 1.0, "after": 2.34567}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (None, []),
        ([], ["No estimate moved since the last run."]),
        ([MOVED] * 9, ["Moved most since the last run:", *["  D1 Mean: 1 to 2.346"] * 5]),
    ],
)
def test_summary_tells_what_moved_since_the_last_run(changes, expected):
    release = sae_flows.open_output(STORED)
    release.manifest["changes"] = changes
    lines = summary_of(release).splitlines()
    assert lines[0] == "stored: ebp, 5 indicators for 14 areas (district), 2 areas (region)"
    assert [line for line in lines if "last run" in line or line.startswith("  ")] == expected
    assert lines[-1].endswith("report.html, manifest.json")
