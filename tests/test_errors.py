"""Who hears a warning, and the wording that messages share."""

import pytest

from sae_core.errors import SaeWarning, counted, listing, recording, suggestion, warn


def test_a_private_recording_keeps_its_warnings_from_the_user_and_from_outer_ones():
    with pytest.warns(SaeWarning) as shown, recording() as outer:
        with recording(private=True) as private, recording():
            warn("hidden")
        with recording() as inner:
            warn("told")
            warn("told")
    assert (outer, inner, private) == (["told"], ["told"], ["hidden"])
    assert {(str(x.message), x.filename) for x in shown} == {("told", __file__)}


def test_wording_of_lists_counts_and_suggestions():
    assert listing(range(1005)) == "'0', '1', '2', '3', '4' and 1,000 more"
    assert [counted(1, "row"), counted(2000, "row")] == ["1 row", "2,000 rows"]
    assert counted(0, "stratum", "strata") == "0 strata"
    assert suggestion("headcount", ["Mean", "Head_Count"]) == " Did you mean 'Head_Count'?"
    assert suggestion("xyz", ["Mean"]) == ""
