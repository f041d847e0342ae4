"""Rovers that are tested week after week, and rovers of one model that differ a little."""

from datetime import datetime, timedelta

import numpy as np

from afd_ros.problem.run_record import RunRecord
from afd_ros.simulation.rover import Rover
from afd_ros.views.answer import entry_of
from support.owner import diagnose
from support.random_rovers import between

FIRST_TEST = datetime(2026, 1, 5, 9).astimezone()
WEAR = 0.003  # of a tyre's radius, each week


def on_some_day(rng):
    """The keywords of a `Rover` on another floor, with another load, somewhere else."""
    return {
        "friction": between(rng, 0.6, 1.2),
        "payload": between(rng, 0, 0.3),
        "seed": int(rng.integers(2**31)),
        "start": rng.uniform(-3, 3, 3).tolist(),
    }


def weekly_test(problem, robot, week, faults, rng, **firmware):
    """What the history keeps of one test of the rover."""
    verdict = diagnose(problem, Rover(faults, **firmware, **on_some_day(rng))).verdict
    time = FIRST_TEST + timedelta(weeks=week)
    return entry_of(RunRecord(problem, verdict=verdict, time=time, robot=robot))


def sibling(seed):
    """How one rover of a batch differs from the drawing: each by a normal distribution."""
    rng = np.random.default_rng([seed, 3])
    deviations = {
        "left_wrong_radius": 0.01,
        "right_wrong_radius": 0.01,
        "wrong_track": 0.01,
        "gyro_scale": 0.01,
    }
    faults = {name: float(rng.normal(1, spread)) for name, spread in deviations.items()}
    return faults, {"delay": between(rng, 0.07, 0.09), "acceleration": between(rng, 1.1, 1.3)}
