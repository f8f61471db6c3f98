"""The answers of a stage's finished tasks, kept so that a killed run goes on where it stopped."""

from sae_flows.storage import filesystem, pickles


class Checkpoints:
    """Finished tasks of one stage, named by the order in which the stage asks for them.

    The folder's name holds the run's key, which covers the inputs, the options and the code. So
    the same name always stands for the same task.

    Attributes:
        calls: How many sets of tasks the stage has spread.
        reused: How many answers came from an earlier run.
        computed: How many answers this run added.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.calls = 0
        self.reused = 0
        self.computed = 0
        # One listing spares object storage a request for each absent answer.
        self._stored = set(filesystem.children(folder))

    def next_call(self, label: str, tasks: int) -> str:
        """The name of the stage's next set of tasks."""
        self.calls += 1
        return f"{self.calls}-{label}-{tasks}"

    def get(self, call: str, task: int) -> bytes | None:
        """A task's pickled answer; None if it is absent or damaged."""
        name = f"{call}-{task}"
        if name not in self._stored:
            return None
        try:
            answer = pickles.load(f"{self.folder}/{name}", bytes)
        except pickles.DamagedCacheError:
            return None
        self.reused += 1
        return answer

    def put(self, call: str, task: int, answer: bytes) -> None:
        """Keep a task's pickled answer."""
        pickles.save(f"{self.folder}/{call}-{task}", answer)
        self.computed += 1
