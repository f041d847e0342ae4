"""Breaks the protocol's machines, one safeguard at a time, and counts the schedules of the virtual
network that it takes to notice. Exits with 1 if a break goes unnoticed."""

import inspect
import sys
from pathlib import Path

from afd_ros.protocol import bridge, guard, planner, pruner, state_machine
from common import print_markdown

sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
from support.schedules import SCHEDULES, play

# By class: what is removed, the text, and what replaces it.
MUTATIONS = {
    bridge.BridgeMachine: [
        ("the zero on a stop", "        self._halt()\n        if cut_short:", "        if False:"),
        ("the repeated zeros", "not driving and self.halting(self._now.steady)", "False"),
        ("the bridge's watch on the planner", "self._planner.check(test, self._now)", "pass"),
        ("the bridge's watch on the pruner", "self._pruner.check(test, self._now)", "pass"),
        ("the watch on measurements", "[oldest]) > self._measurement_timeout", "[oldest]) > 99"),
        ("the bridge's watch on its clock", "if tick.jump:", "if False:"),
        ("the watch on the base", "raise tick.fault", "pass"),
        ("the time allowed for sending", "taken > self._sending", "False"),
        ("the emergency stop", "self._abort(Abort(*EMERGENCY))", "pass"),
        ("its hold on a plan under way", "self._closed.add(self._planner.status.test)", "pass"),
        ("the wait for the others' word", "lacking or not self._confirmed(offered)", "lacking"),
        ("the memory of past tests", " and offer.test not in self._closed\n", "\n"),
        ("the order of rounds", "(offer.test, plan.round, plan.origin) == wanted", "True"),
        (
            "the difference between an abort and an end",
            'Stopped the robot. {abort}"))\n            self._announce(state=State.ABORTED',
            'Stopped the robot. {abort}"))\n            self._announce(state=State.FINISHED',
        ),
    ],
    pruner.PrunerMachine: [
        ("the pruner's timeout of the bridge", " or self._now.steady > self._bridge_due", ""),
        ("the numbers of the commands", "applied.number != self._reports", "False"),
        ("the wait for the bridge's end", "bridge.state == State.FINISHED", "self._reports > 5"),
        ("the end of the wait for stragglers", "waited > _STRAGGLERS", "False"),
        ("the wait for commands", "min(commanded, *self._sensors.latest.values())", "now.stamp"),
        ("the need for a measurement", "if not self._pruner.measurements:", "if False:"),
        ("the judge's peace", "self._host_has_pruner and self.phase is Phase.IDLE", "False"),
        ("the start's pose", "self._sensors.anchor()", "Pose()"),
    ],
    guard.Guard: [
        ("the watch on the tube", "len(found) >= _BEAMS", "False"),
        ("the watch on the scans", "self._heard) > self._patience", "self._heard) > 99"),
        ("the watch on the returns", "len(returns) < _BLINDED * self._returns", "False"),
        ("the watch on the matching", "sight in (Sight.LOST, Sight.BLIND)", "sight is Sight.BLIND"),
    ],
    planner.PlannerMachine: [
        ("the dry run", "goal.dry_run or self._settings.dry_run", "False"),
        ("the timeout of a goal", "waited > self._settings.ready_timeout", "False"),
        ("that timeout once all is ready", "if waited > self._s", "if why and waited > self._s"),
        ("the timeout of the handshake", "waited > HANDSHAKE", "False"),
        ("the timeout of the verdict", "now.steady > test.judged_at + HANDSHAKE", "False"),
        ("the watch on the worker", 'raise Abort("planner_lost"', 'Abort("planner_lost"'),
    ],
    state_machine.Peer: [
        ("the heartbeats' timeout", "            raise self.lost()\n\n", "            pass\n\n"),
        ("a peer's abort", "self.status.state == State.ABORTED", "False"),
    ],
}


def first_failure(original: type, old: str, new: str) -> tuple[int | str, str]:
    module, source = sys.modules[original.__module__], inspect.getsource(original)
    if source.count(old) != 1:
        raise SystemExit(f"{original.__name__} no longer has exactly one {old!r}. Update this.")
    exec(source.replace(old, new), vars(module))
    pruner.Guard = guard.Guard
    try:
        for seed in range(SCHEDULES):
            try:
                play(seed)
            except AssertionError as error:
                return seed + 1, str(error).split("(")[0]
        return "NONE", ""
    finally:
        setattr(module, original.__name__, original)
        pruner.Guard = guard.Guard


if __name__ == "__main__":
    for seed in range(SCHEDULES):  # a failure without a mutation would pass for a catch
        play(seed)
    rows = [
        (name, *first_failure(original, old, new))
        for original, mutations in MUTATIONS.items()
        for name, old, new in mutations
    ]
    print_markdown(["Removed", "Schedules until noticed", "By"], rows)
    raise SystemExit(not all(row[2] for row in rows))
