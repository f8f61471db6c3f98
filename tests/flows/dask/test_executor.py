"""The mapper, on a real cluster."""

import queue
import runpy
import time

import pytest

import sae_core as sae
from sae_core.compiling import kernel
from sae_flows.dask.checkpoints import Checkpoints
from sae_flows.dask.cluster import compilations_watched
from sae_flows.dask.executor import TASKS_AHEAD, DaskMapper

pytestmark = pytest.mark.slow


def no_cluster():
    raise AssertionError("The cluster was asked for.")


def test_answers_come_in_order_though_the_first_is_slowest(client, tmp_path):
    def times(number, factor):
        time.sleep(0.3 if number == 0 else 0)
        return number * factor

    told = []
    mapper = DaskMapper(lambda: client, str(tmp_path), lambda *progress: told.append(progress))
    assert list(mapper(times, range(40), 3, "triple")) == list(range(0, 120, 3))
    assert told == [("triple", done, 40) for done in range(1, 41)]
    assert list((tmp_path / "shared").iterdir()) == []


def test_only_so_many_tasks_run_ahead_of_the_reader(client, tmp_path):
    def mark(number, folder):
        (folder / f"task-{number}").touch()

    answers = DaskMapper(lambda: client, str(tmp_path))(mark, range(500), tmp_path, "mark")
    next(answers)
    time.sleep(0.5)
    assert len(list(tmp_path.glob("task-*"))) <= 1 + TASKS_AHEAD * sum(client.nthreads().values())
    answers.close()


def test_checkpoints_that_hold_every_answer_need_no_cluster(client, tmp_path):
    def powers(connect):
        checkpoints = Checkpoints(str(tmp_path / "stage"))
        mapper = DaskMapper(connect, str(tmp_path), checkpoints=checkpoints)
        answers = [list(mapper(pow, [2, 3], exponent, "power")) for exponent in (2, 3)]
        assert answers == [[4, 9], [8, 27]]
        return checkpoints.computed, checkpoints.reused

    assert powers(lambda: client) == (4, 0)
    assert powers(no_cluster) == (0, 4)


def test_a_workers_refusal_is_raised_here_without_its_cause_and_is_not_kept(client, tmp_path):
    def refuse(number, _):
        raise sae.DataError(f"Row {number} is wrong.") from ValueError("a household's value")

    checkpoints = Checkpoints(str(tmp_path / "stage"))
    mapper = DaskMapper(lambda: client, str(tmp_path), checkpoints=checkpoints)
    with pytest.raises(sae.DataError, match="Row 1 is wrong") as refusal:
        list(mapper(refuse, [1], None, "refuse"))
    assert refusal.value.__cause__ is None
    assert checkpoints.computed == 0


def test_the_driver_hears_of_a_kernel_that_a_worker_compiles(client, tmp_path):
    (file := tmp_path / "own.py").write_text("def four():\n    return 4")

    def compile_and_call(path, _):
        return kernel(runpy.run_path(path)["four"])()

    heard = queue.Queue()
    with compilations_watched(client, heard.put):
        mapper = DaskMapper(lambda: client, str(tmp_path))
        assert list(mapper(compile_and_call, [str(file)], None, "compile")) == [4]
        assert heard.get(timeout=30) == "four"
