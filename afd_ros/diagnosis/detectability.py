"""Which faults a monitor can no longer notice, because an unmeasured state has blurred."""

import copy
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.pruner import Pruner, StateBounds
from afd_ros.engines.general.reach.zonotope_heuristics import hidden_states
from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import NOMINAL, table
from afd_ros.problem.wiring import Wiring

_SAMPLES = 20
_CHANGE = 1.5  # in a hidden state's width, that calls for another look


def undetectable_note(modes: tuple[str, ...]) -> str:
    return (
        f"the monitor can no longer notice {', '.join(modes)}, because a state that no sensor "
        "reads has grown too uncertain. Measure that state, or restart from the file's start"
    )


class Detectability:
    """Finds undetectable faults by trying each on the model.

    The fault, at the middle of its ranges, begins now and lasts for a horizon, under the last
    command to move and under each end of the input limits. It is undetectable if the monitor misses
    one of these that it would notice with the state as sharp as at the start.
    """

    def __init__(self, monitor: Pruner) -> None:
        self._monitor, self._problem = monitor, monitor.problem
        hidden = hidden_states(self._problem.modes[NOMINAL])
        self._hidden = np.array([name in hidden for name in self._problem.states])
        self._sharp = np.ptp(table(self._problem.states.values()), axis=0)
        self._tried_at, self._undetectable = self._sharp, tuple[str, ...]()

    def undetectable(self, last_move: list[float] | None) -> tuple[str, ...]:
        """Returns the undetectable faults.

        It is quick, but for the few times that a hidden state's width has changed much.
        """
        if not engine_for(self._problem).follows_states:
            return ()
        if NOMINAL not in self._monitor.progress().consistent:
            return ()
        now = self._monitor.state_of(NOMINAL)
        width, before = now[1] - now[0], self._tried_at
        changed = (width > _CHANGE * before + 0.01) | (before > _CHANGE * width + 0.01)
        if changed[self._hidden].any():
            probes = np.array([*self._problem.input_limits, *filter(None, [last_move])])
            faults = (mode for mode in self._problem.modes if mode != NOMINAL)
            self._undetectable = tuple(mode for mode in faults if self._misses(mode, now, probes))
            self._tried_at = width
        return self._undetectable

    def _misses(self, mode: str, now: StateBounds, probes: Float[np.ndarray, "k inputs"]) -> bool:
        from afd_ros.simulation.plant import Plant  # which takes long to import

        problem, own = self._problem, self._problem.modes[mode]
        with np.errstate(invalid="ignore"):
            centre = np.nan_to_num(now.mean(0), posinf=0, neginf=0).clip(*now)
        exact = replace(
            problem,
            states={name: (at, at) for name, at in zip(problem.states, centre, strict=True)},
            outputs={name: replace(each, noise=0.0) for name, each in problem.outputs.items()},
            robot=Wiring(command_hold=problem.robot.command_hold),
        )
        middles = {k: sum(v) / 2 for k, v in {**own.parameters, **own.disturbances}.items()}
        plant = Plant(exact, mode, 0, overrides=middles, runs=len(probes))
        times = np.linspace(0, problem.period * problem.steps, _SAMPLES + 1).tolist()
        for time in times:
            plant.command(time, probes.T)
        try:
            readings = np.array([plant.measure(time) for time in times[1:]])
        except InputError:  # so long a probe is more than this plant can take
            return False
        judge = copy.copy(self._monitor)  # with its compiled code; a restart replaces all else

        def notices(states: StateBounds, probe: int) -> bool:
            judge.restart(states=states)
            for time in times:
                judge.command(time, probes[probe])
            for time, reading in zip(times[1:], readings[..., probe], strict=True):
                judge.measure(time, reading)
            return NOMINAL not in judge.verdict().consistent

        sharp = np.where(self._hidden, centre + np.outer([-0.5, 0.5], self._sharp), now)
        return any(notices(sharp, k) and not notices(now, k) for k in range(len(probes)))
