"""Judges the windows of a run, each with a pruner that starts afresh."""

import math
from collections import Counter
from collections.abc import Collection, Iterable

from afd_ros.diagnosis.merged_verdicts import MergedVerdicts
from afd_ros.diagnosis.passive_feed import REORDER, PassiveFeed
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.problem.anchoring import states_midway
from afd_ros.problem.finding import HEALTHY, finding_of
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Plan, with_starts
from afd_ros.problem.run_record import RunRecord
from afd_ros.problem.verdict import Verdict
from afd_ros.recordings.stream import Event, Measured, Seen, Sent

_FIRST_LOOK = 20.0  # seconds into a window; each later look at the evidence waits twice as long


class Judging:
    """Gives one verdict on all the windows that it is fed.

    With `keeps_frame`, their positions are already relative to the start, though a measured start
    is taken anew after a gap. With a `run_record`, it keeps their samples there.

    A monitor rules out no fault while health fits, since one may have just begun. So `evidence`
    comes from an ordinary pruner on the same events, which stops once it has shown health. After
    the window in which a monitor lost health the fault has begun, and that pruner takes over.
    """

    def __init__(
        self,
        problem: Problem,
        plans: list[Plan],
        monitor: bool,
        keeps_frame: bool,
        run_record: RunRecord | None,
    ) -> None:
        self._problem, self._monitor = problem, monitor
        self._keeps_frame, self._run_record = keeps_frame, run_record
        first, bands = plans[0] if plans else None, run_record is not None
        self.pruner = Pruner(problem, first, monitor=monitor, keep_bands=bands)
        self._ordinary = Pruner(problem, keep_bands=bands) if monitor else self.pruner
        for start, plan in with_starts(plans):
            if plan.round:
                self.pruner.follow(plan, start)
        self._verdicts, self._evidence = MergedVerdicts(problem), MergedVerdicts(problem)
        self._gathering, self._watching = monitor, monitor
        self._watched: Verdict | None = None
        self.evidence: Verdict | None = None
        self.start, self.end, self.measurements = math.inf, -math.inf, 0
        self.last_move: list[float] | None = None
        self.blind = tuple(problem.modes)
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []

    def verdict(self) -> Verdict:
        """Returns the verdict so far. Some window must have had a measurement."""
        return self._watched or self._verdicts.verdict()

    def judge(
        self,
        events: Iterable[Event],
        absent: Collection[str],
        after_gap: bool,
    ) -> None:
        """Takes one window, which has no events of the `absent` sensors."""
        if not self._watching:
            self.pruner = self._ordinary
        passive_feed = self._passive_feed(self.pruner, self._run_record, absent, after_gap)
        passive_feeds = [passive_feed]
        if self._gathering and self._watching:
            passive_feeds.append(self._passive_feed(self._ordinary, None, absent, after_gap))
        released, look = -math.inf, _FIRST_LOOK
        for event in events:
            for each in passive_feeds:
                _feed(each, event)
            self.end = max(self.end, event.time)
            if self.end > released + 1:
                for each in passive_feeds:
                    each.release(self.end - REORDER)
                released = self.end
                if len(passive_feeds) > 1 and self.end > passive_feed.start + look:
                    look *= 2
                    del passive_feeds[1 + self._wants_more() :]
        for each in passive_feeds:
            each.release(math.inf)
        self._conclude(passive_feed)
        if len(passive_feeds) > 1 and self._watching:
            self._wants_more()

    def _passive_feed(
        self, pruner: Pruner, run_record: RunRecord | None, absent: Collection[str], after_gap: bool
    ) -> PassiveFeed:
        if after_gap:
            pruner.restart(states=states_midway(self._problem))
        passive_feed = PassiveFeed(pruner, run_record, absent)
        if self._keeps_frame and not (after_gap and self._problem.robot.start is None):
            passive_feed.keep_frame()
        return passive_feed

    def _conclude(self, passive_feed: PassiveFeed) -> None:
        pruner = self.pruner
        verdict = pruner.verdict()
        self.skipped += passive_feed.skipped
        self.notes += [note for note in pruner.notes if note not in self.notes]
        if not pruner.measurements:
            return
        self.start = min(self.start, passive_feed.start)
        self.measurements += pruner.measurements
        self.last_move = passive_feed.last_move or self.last_move
        if self._run_record:
            self._run_record.bands += pruner.bands
        # A monitor must still be able to see at the end. Otherwise one window is enough.
        self.blind = tuple(mode for mode in pruner.blind if self._watching or mode in self.blind)
        self._watching &= NOMINAL in verdict.consistent
        self._watched = verdict if self._watching else None
        if not self._watching:
            self._verdicts.add(verdict, pruner.measurements)

    def _wants_more(self) -> bool:
        """Looks at the evidence, and says whether the rest of the window may add to it."""
        verdict = self._ordinary.verdict()
        # Health may also be lost to outliers, of which only a monitor's allowance is renewed.
        if not self._ordinary.measurements or NOMINAL not in verdict.consistent:
            return not self._ordinary.measurements
        self._evidence.add(verdict, self._ordinary.measurements)
        self.evidence = self._evidence.verdict()
        self._gathering = finding_of(self.evidence, self._problem).word != HEALTHY
        return self._gathering


def _feed(passive_feed: PassiveFeed, event: Event) -> None:
    if isinstance(event, Sent):
        passive_feed.command(*event)
    elif isinstance(event, Seen):
        passive_feed.pose(event.sensor, event.time, event.pose)
    elif isinstance(event, Measured):
        passive_feed.outputs(*event)
