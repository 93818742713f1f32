"""Whether a reduced model still pays, from the times that the sweep has measured so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from mpi4py import MPI

# The first factorisation also orders the matrix. Later ones take about this share of its time.
REFACTORISING = 0.6
# A model takes about so many rounds of training, since each adds as many vectors as there are
# channels. However far it has come, it may need the second number.
ROUNDS, FURTHER_ROUNDS = 14, 2
# A model that makes no headway is dropped once it has cost this share of what it could save.
STAKE = 0.7


class Budget:
    """The seconds that things take. All ranks go by those of rank 0.

    Args:
        comm: The ranks that solve together.
        is_binding: If not, a model always pays.
    """

    def __init__(self, comm: MPI.Intracomm, is_binding: bool) -> None:
        self._comm = comm
        self._is_binding = is_binding
        self._seconds: dict[str, float] = {}
        self._rounds = 0
        self._idle = 0.0

    @contextmanager
    def timing(self, work: str, count: int = 1) -> Iterator[None]:
        """Note the time of each of so many pieces of work.

        That is the "leads" at a frequency, a "direct" solve without them or the device's "first
        direct" one, a solve by the "model", an "attempt" by the model with its leads, or a round's
        "extension" of the basis.
        """
        start = perf_counter()
        yield
        seconds = perf_counter() - start
        if work == "first direct":
            work, seconds = "direct", REFACTORISING * seconds
        elif work in ("model", "extension"):
            self._idle += seconds
        self._rounds += work == "extension"
        self._seconds[work] = seconds / max(count, 1)

    def credit(self) -> None:
        """Note that the model has finished some frequencies, or that its error falls fast."""
        self._idle = 0.0

    def pays(self, pending: int, training: int) -> bool:
        """Whether to go on training on so many frequencies, for the sake of so many."""
        saving = pending * (self._seconds["direct"] - self._seconds.get("model", 0.0))
        pays = self._training(training) < saving and self._idle < STAKE * saving
        return not self._is_binding or bool(self._comm.bcast(pays))

    def seconds_left(self, pending: int, training: int) -> float:
        """For so many frequencies, while the model is trained on so many."""
        each = self._seconds.get("attempt", self._seconds["leads"] + self._seconds.get("model", 0))
        return bool(training) * self._training(training) + pending * each

    def _training(self, count: int) -> float:
        each = self._seconds["extension"] + count * self._seconds.get("model", 0.0)
        return max(ROUNDS - self._rounds, FURTHER_ROUNDS) * each
