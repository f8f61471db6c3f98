"""The answers of finished tasks."""

from sae_flows.dask.checkpoints import Checkpoints


def test_a_later_run_finds_only_the_whole_answers_of_the_same_call(tmp_path):
    first = Checkpoints(str(tmp_path))
    call = first.next_call("simulate", tasks=3)
    first.put(call, 0, b"zero")
    first.put(call, 1, b"one")
    (damaged,) = tmp_path.glob("*-1")
    damaged.write_bytes(damaged.read_bytes()[:-1])

    later = Checkpoints(str(tmp_path))
    same = later.next_call("simulate", tasks=3)
    assert [later.get(same, task) for task in range(3)] == [b"zero", None, None]
    assert later.get(later.next_call("simulate", tasks=3), 0) is None
    assert later.reused == 1
