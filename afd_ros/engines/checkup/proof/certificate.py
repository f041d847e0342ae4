"""Turns a check-up's inputs into a Plan, or into nothing if they are not provably safe."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.affine import evaluate
from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.engines.checkup.parameter_cells import ParameterCells, whole_family
from afd_ros.engines.checkup.proof.mean_speeds import family_cell_batch, means_of
from afd_ros.engines.checkup.proof.plan_signals import Inputs, waiting_responses
from afd_ros.engines.checkup.proof.tube import Tube, TubeBuilder
from afd_ros.problem.cascade import cascade_of
from afd_ros.problem.expression import names_in
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem, table
from afd_ros.problem.plan import Belief, Pair, Plan, Separation

_SPARE = 1e-6  # so that a proposal stays safe from an origin that is rounded differently
_SETTING_OFF = 0.1  # seconds from a plan to its first command
_Separations = tuple[tuple[Separation, ...], tuple[Pair, ...]]  # and the pairs left open


def checkup_start(problem: Problem) -> Belief:
    states = table(problem.states.values())
    bounds = [np.hstack([states, whole_family(problem, mode)]) for mode in problem.modes.values()]
    return Belief(tuple(problem.modes), np.array(bounds))


class CheckupCertifier:
    """Proves a check-up safe, and finds the pairs of modes that it tells apart.

    Safety and the plan's boxes cover each family whole. Separation is of the listed sizes.

    A later `round` is the same problem for just the modes and parameters of a `belief`, from the
    hull of their states. The certificate takes the inputs to have been at rest before it. They are,
    since a pause outlasts the delay and the braking. Responses need not be, and `belief` bounds
    them. It claims no separation.
    """

    def __init__(self, problem: Problem, belief: Belief | None = None, round: int = 0) -> None:
        self.problem, self.cascade, self.envelope = problem, cascade_of(problem), Envelope(problem)
        self.start, self.round = belief or checkup_start(problem), round
        states = self.start.bounds[..., : len(problem.states)]
        ranges = zip(states[:, 0].min(0).tolist(), states[:, 1].max(0).tolist(), strict=True)
        self._known = bool(np.isfinite(states).all())
        if belief and self._known:
            problem = replace(problem, states=dict(zip(problem.states, ranges, strict=True)))
        self.tubes = TubeBuilder(problem, self.cascade, belief)
        self._pause = np.tile(problem.rest_input, (problem.pause_steps, 1))
        self._last_separations = lru_cache(maxsize=1)(self._separations_under)

    def is_safe(self, inputs: Inputs, origin: Pose) -> bool:
        return bool(self.clearances(inputs, origin).min() > 0)

    def clearances(
        self, inputs: Inputs, origin: Pose, only: Sequence[int] = (), spare: float = _SPARE
    ) -> Float[np.ndarray, " cells"]:
        """Returns each cell's least clearance with the pause, or that of `only` some cells."""
        tube = self.tubes.tube(np.vstack([inputs, self._pause]), only=only)
        found = self.tubes.clearances(tube, origin, spare)
        return found if self._known else np.full_like(found, -np.inf)

    def certify(self, inputs: Inputs, origin: Pose, pauses: bool = True) -> Plan | None:
        """Returns the plan for these inputs, or None if they are not provably safe.

        The tube holds every cell's equations, and the robot is within its wander of them. So the
        plan is safe if the tube and its stops have that much room, and a reading is within its
        noise of that. The equations hold only inside the envelope, so an input beyond it gets no
        plan. If it `pauses`, the file's pause must be safe too.
        """
        problem = self.problem
        allowed = all(map(self.envelope.holds, np.unique(inputs, axis=0)))
        if len(inputs) > problem.steps or not (allowed and self._known):
            return None
        measured = [reading.name for reading in problem.modes[NOMINAL].outputs.values()]
        tube = self.tubes.tube(inputs, measured)
        clearance, pause = self.tubes.least_clearance(tube, origin), len(self._pause) * pauses
        if pause and clearance > 0:
            clearance = min(clearance, float(self.clearances(inputs, origin, spare=0.0).min()))
        if not clearance > 0:
            return None
        times = problem.period * np.arange(1, len(inputs) + 1)
        noise = np.outer([-1, 1], problem.tolerance)
        start = table(self.tubes.start(name) for name in measured) + noise
        start += np.outer([-1, 1], [self.cascade.wander[name] for name in measured])
        separations, unseparated = self.separations(inputs)
        return Plan(
            problem=problem.fingerprint,
            times=times,
            inputs=inputs,
            feedback=None,
            start=self.start,
            start_boxes=start + self._drift_at_rest(measured),
            boxes=self._hulls(tube, measured, times, problem.timing.window) + noise[:, None],
            tube=self._hulls(tube, list(problem.safety.position), times, problem.period),
            separations=separations,
            unseparated=unseparated,
            clearance=clearance,
            pause=pause * problem.period,
            round=self.round,
            origin=origin,
            stop_certified=not problem.safety.waive_stop,
            free_space=problem.safety.free_space,
        )

    def _drift_at_rest(self, names: list[str]) -> Float[np.ndarray, "modes 2 outputs"]:
        """Returns how much further than health each mode's readings may creep before it sets off.

        Otherwise a gyro with a large bias would keep its robot from being tested at all.
        """
        problem = self.problem
        modes = [problem.mode(name) for name in (NOMINAL, *self.start.modes)]
        cells = ParameterCells.of(problem, [(mode, whole_family(problem, mode)) for mode in modes])
        signals = np.hstack([[problem.rest_input] * 2, waiting_responses(problem, self.cascade)])
        known = cells.forms((*problem.inputs, *self.cascade.responses), signals[..., None])
        drift = np.zeros((len(modes), 2, len(names)))
        rates = [self.cascade.sums[name] for name in names]
        for k, rate in enumerate(rates):
            if not names_in([rate]) & self.cascade.sums.keys():
                (form,) = evaluate([rate], known, rates[k:])
                drift[..., k] = form.bounds((len(modes), 1))[..., 0].T
        further = np.array([[-1], [1]]) * np.maximum([[-1], [1]] * (drift[1:] - drift[0]), 0)
        return np.where(np.isfinite(further), further, 0.0) * (problem.timing.gap + _SETTING_OFF)

    def _hulls(self, tube: Tube, names: list[str], times: np.ndarray, before: float) -> np.ndarray:
        """Bounds the robot's true states, with the axes (modes, 2, times, states).

        Each bound holds over all the mode's cells, and for the `before` seconds up to its time.
        """
        states = self.tubes.placed(tube.states)
        hulls = np.empty((len(self.start.modes), 2, len(times), len(names)))
        for k, name in enumerate(names):
            for side, sign in enumerate((-1, 1)):
                by_cell = np.empty((len(tube.cells), len(times)))
                for (soonest, latest), cells in tube.cells.by_further_delay.items():
                    span = times - before - latest + 1e-10, times - soonest - 1e-10
                    by_cell[cells] = tube.signals.largest(sign * states[name][side, cells], *span)
                for mode in range(len(hulls)):
                    hulls[mode, side, :, k] = sign * by_cell[self.tubes.mode_of == mode].max(0)
        return hulls

    def separations(self, inputs: Inputs) -> _Separations:
        """Returns the pairs that these inputs separate, and those left open.

        The last result is kept: it is most of a certificate's work, and does not depend on where
        the robot stands.
        """
        return self._last_separations(tuple(map(tuple, inputs.tolist())))

    def _separations_under(self, inputs: tuple[tuple[float, ...], ...]) -> _Separations:
        """Separates two modes if a listed size of either is sure to rule out the other.

        Once health is out, a verdict also names each family of which a mild size fits. So each
        listed cell of a fault must differ, in some mean, from every cell of another fault.
        """
        problem, found, unseparated = self.problem, [], []
        if len(problem.modes) == 1 or self.round:  # the judge checks only a first round's means
            return (), tuple(itertools.combinations(self.start.modes, 2))
        cell_batch, cells = family_cell_batch(problem)
        means = means_of(problem, self.cascade, np.array(inputs), cell_batch)
        for pair in itertools.combinations(problem.modes, 2):
            first, second = (cells[name] for name in pair)
            compared = [(first.listed, second.listed)]
            if NOMINAL not in pair:
                compared += [(first.listed, second.mild), (first.mild, second.listed)]
            # By pair of cells, and by mean.
            gaps = np.vstack([row for sides in compared for row in means.apart(*sides)])
            if not (gaps > 0).any(1).all():
                unseparated.append(pair)
                continue
            last = int((gaps > 0).argmax(1).max())
            mean, margin = means.means[last], float(gaps[:, : last + 1].max(1).min())
            output = list(problem.outputs)[
                self.cascade.channels[mean.channel].outputs[mean.distance]
            ]
            found.append(Separation(pair, mean.step, output, margin))
        return tuple(found), tuple(unseparated)
