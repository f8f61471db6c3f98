"""One run at a time in a folder."""

import time

import pytest

import sae_core as sae
import sae_flows
from sae_flows.storage import filesystem
from sae_flows.storage.locks import LEASE_SECONDS, BusyError, exclusive
from tests.examples import (
    write_config,
)


@pytest.mark.slow
def test_two_runs_never_share_a_folder(client, tmp_path):
    with exclusive(str(tmp_path / "out")), pytest.raises(BusyError):
        sae_flows.run(write_config(tmp_path), client=client)


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_a_folder_is_busy_only_while_it_is_held(tmp_path, scheme):
    folder = f"{scheme}{tmp_path}/out"
    with exclusive(folder), pytest.raises(BusyError), exclusive(folder):
        pass
    with exclusive(folder):
        pass


def test_a_killed_runs_lease_expires(tmp_path):
    folder = f"memory://{tmp_path}"
    with filesystem.writer(f"{folder}/.lock") as stream:
        stream.write(str(time.time() - LEASE_SECONDS - 1).encode())
    with exclusive(folder):
        pass


def test_a_file_is_refused_as_a_folder(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(sae.OptionError, match="cannot be used"), exclusive(str(tmp_path / "out")):
        pass
