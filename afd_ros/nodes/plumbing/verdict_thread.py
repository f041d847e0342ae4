"""Works out a verdict and its sizes beside the node, since that can outlast a heartbeat."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from afd_ros.problem.verdict import Verdict

_WORKER = ThreadPoolExecutor(1, "sizing")
beside_the_node = _WORKER.submit


def _sized(judge: Callable[[], Verdict]) -> Verdict:
    verdict = judge()
    _ = verdict.sizes  # which it keeps
    return verdict


class VerdictThread:
    """Runs `judge` on a thread. Until it is `done`, nothing else may touch what `judge` uses."""

    def __init__(self, judge: Callable[[], Verdict]) -> None:
        self._work = _WORKER.submit(_sized, judge)

    @property
    def done(self) -> bool:
        return self._work.done()

    @property
    def verdict(self) -> Verdict:
        """Returns the verdict, or raises whatever the work did."""
        return self._work.result()
