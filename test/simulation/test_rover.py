"""The rover, against what each fault must do to a robot on two wheels."""

import sys

import numpy as np
import pytest

from afd_ros import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.simulation.rover import Rover

pytest.importorskip("mujoco", reason="the physics extra is not installed")
TRACK = 0.27


def rims(rover, command, track=TRACK):
    """Each wheel's steady speed over the ground, truly and by the odometry."""
    seen = [rover.step(command) for _ in range(121)]
    found = []
    for name in ("true", "odometry"):
        x, y, turn = Pose(*seen[80][name]).relative(Pose(*seen[120][name]))
        arc = np.copysign(np.hypot(x, y), x) / np.sinc(turn / 2 / np.pi)
        found.append((arc + np.array([-1, 1]) * turn * track / 2) / 0.4)
    return found


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("fault", "true", "counted"),
    [
        ("wrong_radius=1", 1, 1),
        ("flat_tyre=0.8", 0.8, 1),
        ("wrong_radius=1.1", 1.1, 1),
        ("weak_motor=0.6", 0.6, 0.6),
        ("dead_motor", 0, 0),
        ("miscounting_encoder=0.8", 1.25, 1),
        ("reversed_wheel", -1, 1),
    ],
)
def test_a_fault_of_one_wheel(side, fault, true, counted):
    order = slice(None, None, 1 if side == "left" else -1)
    truly, by_odometry = rims(Rover(f"{side}_{fault}", start=(1, 2, 3)), (0.2, 0))
    assert truly[order] / 0.2 == pytest.approx([true, 1], abs=0.025)
    assert by_odometry[order] / 0.2 == pytest.approx([counted, 1], abs=0.025)


def test_a_wrong_track_fools_the_odometry_and_not_the_gyro():
    rover = Rover("wrong_track=1.25")
    rates = [seen["imu"] for _ in range(200) if "imu" in (seen := rover.step((0, 1)))]
    assert np.mean(rates[50:]) == pytest.approx(0.8, abs=0.01)
    assert rover.twist[1] == pytest.approx(1, abs=0.1)


def test_a_weak_battery_lowers_only_the_top_speed():
    assert rims(Rover("weak_battery"), (0.15, 0))[0] == pytest.approx([0.15] * 2, abs=0.003)
    assert rims(Rover("weak_battery"), (0.4, 0))[0].max() < 0.28


@pytest.mark.parametrize(("limiter", "left"), [("each", 0.2), ("together", 0.125)])
def test_limiters(limiter, left):
    rover = Rover(limiter=limiter, top_speed=0.25, track=0.2)
    assert rims(rover, (0.3, 1), track=0.2)[0] == pytest.approx([left, 0.25], abs=0.005)


def test_it_obeys_one_command_from_its_delay_until_its_timeout():
    rover = Rover(delay=0.2, timeout=0.5)
    rover.send((0.2, 0))
    path = [rover.step()["true"][0] for _ in range(150)]
    assert path[19] == pytest.approx(path[0], abs=1e-4)
    assert path[-1] - path[0] == pytest.approx(0.2 * 0.5, abs=0.005)


def test_faults_change_only_while_it_stands_and_leave_it_in_place():
    rover = Rover(start=(1, -1, 2))
    rims(rover, (0.2, 0.5))
    with pytest.raises(InputError, match="Stop it"):
        rover.set_faults("left_flat_tyre")
    before = [rover.step((0, 0)) for _ in range(98)][-1]["true"]
    rover.set_faults("left_flat_tyre")
    assert rover.step()["true"] == pytest.approx(before, abs=0.003)
    assert rims(rover, (0.2, 0))[0] == pytest.approx([0.17, 0.2], abs=0.005)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"faults": "left_flat_tire"}, "Did you mean 'left_flat_tyre'"),
        ({"faults": "weak_battery=nan"}, "must be 0 to 1"),
        ({"faults": "weak_battery=low"}, "must be a number"),
        ({"faults": "left_dead_motor=0.5"}, "has no size"),
        ({"limiter": "both"}, "no limiter"),
        ({"track": 0}, "track must be"),
        ({"delay": -1}, "delay must be"),
    ],
)
def test_bad_input(options, why):
    with pytest.raises(InputError, match=why):
        Rover(**options)


def test_without_mujoco(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match="pip install mujoco"):
        Rover()
