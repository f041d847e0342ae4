"""Plans a further round for just the modes that are left.

They are few and their sizes are known, so it can drive further than the first, and turn first to
face wherever there is the most room. A first round gains nothing by that, since a fault may take
the robot any way.
"""

import itertools
import math
import time
from collections.abc import Iterable, Iterator

import numpy as np

from afd_ros.engines.checkup.parameter_cells import Parameters
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.mean_speeds import cell_batch_of, means_of
from afd_ros.engines.checkup.proof.plan_signals import Inputs, segments
from afd_ros.engines.checkup.search.directions import directions_of
from afd_ros.engines.checkup.search.indistinguishable import are_indistinguishable
from afd_ros.engines.checkup.search.manoeuvres import (
    SHORTEST,
    Manoeuvre,
    Move,
    at_every_pace,
    manoeuvres,
    nudge,
)
from afd_ros.engines.checkup.search.resolution import log_uncertainty
from afd_ros.engines.checkup.search.safety_screen import SafetyScreen
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.plan import Belief, Pair, Plan

_HEADINGS = np.radians([45, -45, 90])  # out and back covers the opposite ones
_FINE_HEADINGS = np.radians(sorted(range(-80, 91, 10), key=abs))  # among which a lidar chooses
_HASTE = 0.03  # the share by which a turn may miss its heading, to save a step
_DEPARTURE, _GENTLY = 3.0, 0.5  # seconds of driving away from a wall, and the share of full speed
_AMPLE = 2.0  # times the distance at which two modes' means no longer overlap
_HOPELESS = 0.05  # times that distance
_SIZES = 0.5, 0.0, 0.25, 0.75, 1.0  # shares of a range, the middle first
_TURN_SHARE = 3  # of the time, to a straight move's 1. A turn on the spot needs no room.
_WORTHWHILE = 0.1  # by which a round must promise to be sharper than the last
_LONGER = 1.5
_SHARP = 0.05  # the width of a size's range that needs no further round


def follow_up(
    problem: Problem,
    last: Plan,
    belief: Belief,
    elapsed: float,
    limit: float | None,
    budget: float | None = None,
) -> Plan | str:
    """Returns a certified round that ends by `limit` seconds into the test, or why there is none.

    There are three reasons for one. The last was cut short, so that what fits has hardly been
    tried. Several faults fit. Or the verdict is clear but blunt, since the room held the first
    round back. With no `limit`, the first two get the time of a second whole round. It tries no
    further manoeuvre once `budget` seconds are spent.
    """
    deadline = time.monotonic() + (math.inf if budget is None else budget)
    listed, unfinished = [*filter(problem.is_listed, belief.modes)], belief.time is not None
    pairs = itertools.combinations(listed, 2)
    open_pairs = [pair for pair in pairs if not are_indistinguishable(problem, *pair)]
    clear = not unfinished and (NOMINAL in listed or not open_pairs)
    complete = "these sensors cannot tell them apart" if not open_pairs else "the test is complete"
    whole = problem.steps * problem.period
    nudged = clear and NOMINAL in listed and _only_nudged(problem, belief, listed)
    if limit is None:
        limit = whole if clear and not nudged else 2 * whole + last.pause
    steps = min(problem.steps, int((limit - elapsed) / problem.period))
    if not listed:
        return "no mode is left"
    healthy, sizing = clear and NOMINAL in listed, clear and NOMINAL not in listed
    if clear and last.round > bool(problem.robot.lidars):  # whose first may have been a nudge
        return complete
    if (healthy and steps < len(last.inputs) / 2) or (
        sizing and _is_sharp(problem, belief, listed)
    ):
        return complete
    if not np.isfinite(belief.bounds).all():
        return "it is not known well enough where the robot is"
    if steps * problem.period < SHORTEST:
        return "the time limit was reached"
    certifier = CheckupCertifier(problem, belief, last.round + 1)
    screen, contrast = (
        SafetyScreen(certifier, last.origin),
        _Contrast(certifier, [(listed[0], NOMINAL)], math.inf)
        if sizing
        else _Contrast(certifier, open_pairs, _AMPLE),
    )

    every_axis = unfinished or healthy

    def grown(moves: list[Move], lead: Inputs | None = None) -> Manoeuvre:
        return Manoeuvre(problem, moves, screen, steps, lead)

    def in_time(manoeuvres: Iterable[Manoeuvre]) -> Iterator[Manoeuvre]:
        for manoeuvre in manoeuvres:
            yield manoeuvre
            if time.monotonic() > deadline:
                return

    def merit(manoeuvre: Manoeuvre) -> float:
        if manoeuvre.shortest < SHORTEST:
            return -math.inf
        inputs = manoeuvre.inputs
        return contrast.under(inputs) - every_axis * log_uncertainty(certifier, inputs)

    def novelty(manoeuvre: Manoeuvre) -> int:
        """Counts its new commands. Two faults may fit by chance, but hardly at other speeds too."""
        new = sum(not (last.inputs == move.command).all(1).any() for move in manoeuvre.moves)
        return new * (unfinished and manoeuvre.shortest >= SHORTEST)

    routines = in_time(map(grown, _routines(certifier, every_axis)))
    best = max(routines, key=lambda manoeuvre: (novelty(manoeuvre), merit(manoeuvre)))
    if not best.has_room_to_spare and any(not move.turns(problem) for move in best.moves):
        slowest = at_every_pace(problem, certifier.cascade, certifier.envelope)[-1]
        moves = best.moves if best.shortest >= SHORTEST else slowest
        moved = (grown(moves, lead) for lead in _leads(certifier))
        best = max(in_time(itertools.chain([best], moved)), key=merit)
    if best.shortest < SHORTEST and every_axis:
        partly = itertools.chain(_one_way(certifier), _routines(certifier, every_axis=False))
        best = max(in_time(map(grown, partly)), key=merit)
    best.fill()
    if best.shortest < SHORTEST:
        if (space := problem.safety.free_space) and not last.round:
            # A first nudge may have had no room to turn. A second starts from more knowledge.
            inputs = nudge(problem, certifier.cascade, certifier.envelope, screen, last.inputs[:0])
            if len(inputs) * problem.period >= SHORTEST and len(inputs) <= steps:
                return certifier.certify(inputs, last.origin) or "no further manoeuvre is safe"
        return f"no further manoeuvre is safe{f'. {space.obstruction()[:-1]}' if space else ''}"
    if healthy:
        gain = log_uncertainty(certifier, last.inputs) - log_uncertainty(certifier, best.inputs)
    else:
        gain = contrast.under(best.inputs) - contrast.under(last.inputs)
    # Any gain will do from a much longer move, since what both rounds show is judged together.
    longer = not clear and _longest(best.inputs) >= _LONGER * _longest(last.inputs)
    if gain < (0 if longer else _WORTHWHILE) and not (unfinished or nudged):
        return complete if clear else "no safe manoeuvre tells them apart"
    return certifier.certify(best.inputs, last.origin) or "no further manoeuvre is safe"


def _longest(inputs: Inputs) -> int:
    """Returns the steps of the longest move in which the last input is used."""
    return max((after - first for first, after in segments(inputs) if inputs[first, -1]), default=0)


def _only_nudged(problem: Problem, belief: Belief, modes: list[str]) -> bool:
    """Says whether a robot with a lidar has moved too little to rule out some listed fault."""
    names, lidars = list(problem.modes[NOMINAL].parameters), problem.robot.lidars.values()
    return any(
        lower <= high and low <= upper
        for lidar in lidars
        for mode in modes
        for size, (low, high) in problem.faulty_parameters(mode).items()
        if size != lidar.scale
        for lower, upper in [belief.parameters(problem, mode)[:, names.index(size)]]
    )


def _is_sharp(problem: Problem, belief: Belief, modes: list[str]) -> bool:
    """Says whether each fault's size is known well, or it has none to learn."""
    names = list(problem.modes[NOMINAL].parameters)
    return all(
        np.ptp(belief.parameters(problem, mode)[:, names.index(size)]) <= _SHARP
        for mode in modes
        if problem.mode(mode).and_milder
        for size in problem.faulty_parameters(mode)
    )


class _Contrast:
    """Says how well inputs tell modes apart.

    The robot is taken to have the middle of one mode's sizes. The other mode stays in if any of its
    own sizes fits that, so the most alike one counts.
    """

    def __init__(self, certifier: CheckupCertifier, pairs: list[Pair], ample: float) -> None:
        """A difference counts for no more than `ample` times its uncertainty."""
        self._ample = ample
        self._certifier, self._pairs, problem = certifier, pairs, certifier.problem
        belief, names = certifier.start, list(problem.modes[NOMINAL].parameters)

        def sized(mode: str, share: float) -> Parameters:
            box = table(problem.mode(mode).parameters.values())
            for column in map(names.index, problem.faulty_parameters(mode)):
                low, high = belief.parameters(problem, mode)[:, column]
                box[:, column] = low + share * (high - low)
            return box

        modes = dict.fromkeys(itertools.chain(*pairs))
        cells = {mode: [sized(mode, share) for share in _SIZES] for mode in modes}
        self._cells, self._own = cell_batch_of(problem, cells)

    def under(self, inputs: Inputs) -> float:
        """Scores each pair by the logarithm of its widest difference, over its uncertainty.

        One pair that stays open leaves the verdict so, and the worst counts as much as the mean.
        """
        certifier = self._certifier
        if not self._pairs:
            return 0.0
        low, high = means_of(certifier.problem, certifier.cascade, inputs, self._cells).ranges
        both_ways = [*self._pairs, *(pair[::-1] for pair in self._pairs)]
        true = np.array([self._own[mode][:1] for mode, _ in both_ways])
        other = np.array([self._own[mode] for _, mode in both_ways])
        with np.errstate(invalid="ignore"):
            middle, width = low + high, high - low
            # By pair, size of the other mode, and mean.
            ratios = abs(middle[true] - middle[other]) / (width[true] + width[other])
        widest = np.nan_to_num(ratios).max(2, initial=_HOPELESS).min(1)
        scores = np.log(widest.clip(max=self._ample))
        return float(scores.mean() + scores.min()) / 2


def _routines(certifier: CheckupCertifier, every_axis: bool) -> Iterator[list[Move]]:
    """Yields the routine at each pace. To tell faults apart, full speed both ways comes first: with
    most of the time for the turns, and with each axis alone. A car drives one long arc, on
    whichever side has room, and a long straight back."""
    problem, cascade, envelope = certifier.problem, certifier.cascade, certifier.envelope
    if problem.robot.wheelbase and not every_axis:
        for usual, _ in manoeuvres(problem, cascade, envelope):
            *arcs, back = (move._replace(share=1) for move in usual[-1])
            yield from ([arc, back] for arc in arcs)
    elif not every_axis:
        *straight, turns = (
            [Move(direction.fastest, 1) for direction in directions]
            for directions in directions_of(problem, cascade, envelope)
        )
        yield [*itertools.chain(*straight), *(move._replace(share=_TURN_SHARE) for move in turns)]
        # Wheels that slip against each other blur where a long turn ends, so straights come first.
        slips = any(sensor.is_check for sensor in problem.robot.sensors.values())
        yield from [*straight, *[turns] * (certifier.round > 1 or not slips)] if straight else ()
    yield from at_every_pace(problem, cascade, envelope)


def _one_way(certifier: CheckupCertifier) -> Iterator[list[Move]]:
    """Yields one move along the first axis, either way, which may lead away from a wall."""
    for direction in directions_of(certifier.problem, certifier.cascade, certifier.envelope)[0]:
        yield [Move(direction.at(_GENTLY), 1)]


def _leads(certifier: CheckupCertifier) -> Iterator[Inputs]:
    """Yields ways to get to more room first: turns on the spot, and with a lidar short drives."""
    problem, safety = certifier.problem, certifier.problem.safety
    turning = directions_of(problem, certifier.cascade, certifier.envelope)[-1]
    headings = _HEADINGS
    if space := safety.free_space:
        for (move,) in _one_way(certifier):
            yield np.tile(move.command, (round(_DEPARTURE / problem.period), 1))
        here = dict(zip(problem.states, certifier.start.bounds.mean((0, 1)), strict=False))
        x, y = (here[name] for name in safety.position)
        yaw = next((here[p[2]] for p in certifier.cascade.poses if p[:2] == safety.position), 0.0)
        runs = space.runs((x, y), yaw + _FINE_HEADINGS, safety.robot_radius + space.margin)
        headings = _FINE_HEADINGS[[runs.argmax()]]
    for heading in () if problem.robot.wheelbase else headings:
        commands = [c for each in turning for c in (each.fastest, *each.held[:1])]
        turns = [float((command - problem.rest_input)[-1]) * problem.period for command in commands]
        ways = [(c, heading / t) for c, t in zip(commands, turns, strict=True) if heading * t > 0]
        if ways:
            command, steps = min(
                ways, key=lambda way: abs(round(way[1]) / way[1] - 1) + _HASTE * way[1]
            )
            yield np.tile(command, (round(steps), 1))
