"""One verdict from several stretches of a run that were judged apart."""

from functools import partial

from afd_ros.engines.select import engine_for
from afd_ros.problem.model import NOMINAL, Problem, Range
from afd_ros.problem.verdict import Rejection, Sizes, Verdict

_MOST_SIZED = 3  # stretches, since each keeps its log for that, and is judged again


class MergedVerdicts:
    """Merges the verdicts on the parts of a run.

    The robot is in one mode throughout, with one size of its fault. So what any stretch rules out
    is ruled out. A check-up's mild sizes count as faults once health is out in any stretch.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._longest: list[tuple[int, Verdict]] = []
        self._count = 0
        self._fitting = set(problem.modes)
        self._rejections: dict[str, Rejection] = {}
        self._sizes: Sizes | None = None  # a check-up's, the mild ones included
        self._nearest, self._observed = Sizes(), tuple[str, ...]()

    def add(self, verdict: Verdict, measurements: int) -> None:
        self._count += 1
        self._longest.append((measurements, verdict))
        self._longest = sorted(self._longest, key=lambda each: -each[0])[:_MOST_SIZED]
        self._fitting &= {*verdict.consistent}
        self._nearest = self._nearest or verdict.nearest
        self._observed = self._observed or verdict.observed
        for rejection in verdict.rejections:
            self._rejections.setdefault(rejection.mode, rejection)
        if not engine_for(self._problem).follows_states:
            sizes = verdict.not_ruled_out | verdict.sizes
            self._sizes = sizes if self._sizes is None else _common(self._sizes, sizes)

    def verdict(self) -> Verdict:
        """Returns the merged verdict. At least one part must have been added."""
        if self._count == 1:
            return self._longest[0][1]
        problem, fitting, mild = self._problem, self._fitting, Sizes()
        if (sizes := self._sizes) is not None and NOMINAL in fitting:
            fitting = fitting & {NOMINAL, *sizes}
            mild = {mode: own for mode, own in sizes.items() if mode not in fitting}
        elif sizes is not None:
            fitting = {*sizes}
        consistent = tuple(mode for mode in problem.modes if mode in fitting)
        consistent = consistent or tuple(sorted(fitting))  # which are then pairs
        rejections = (each for mode, each in self._rejections.items() if mode not in fitting)
        known = [verdict for _, verdict in self._longest] if sizes is None else []
        return Verdict(
            consistent,
            tuple(sorted(rejections, key=lambda each: each.time)),
            partial(_sizes_of, consistent, sizes or {}, known),
            mild,
            {} if consistent else self._nearest,
            tuple(problem.unseen),
            self._observed,
            estimates=self._longest[0][1].estimates,
            explained=self._longest[0][1].explained,
        )


def _sizes_of(modes: tuple[str, ...], sizes: Sizes, verdicts: list[Verdict]) -> Sizes:
    """Intersects the verdicts' sizes.

    Each range holds the true size, so where two have none in common, either serves.
    """
    for verdict in verdicts:
        sizes = verdict.sizes | sizes | _common(sizes, verdict.sizes)
    return {mode: sizes[mode] for mode in modes if mode in sizes}


def _common(first: Sizes, second: Sizes) -> Sizes:
    """Returns the modes that have a size in both."""
    both = {
        mode: {name: _overlap(size, second[mode][name]) for name, size in own.items()}
        for mode, own in first.items()
        if mode in second
    }
    return {mode: own for mode, own in both.items() if all(a <= b for a, b in own.values())}


def _overlap(first: Range, second: Range) -> Range:
    return max(first[0], second[0]), min(first[1], second[1])
