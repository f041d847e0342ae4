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


@pytest.mark.parametrize(
    ("options", "command", "expected"),
    [
        ({"speed_step": 0.05}, (-0.149, 0), [-0.1, -0.1]),
        ({"turn_step": 0.5}, (0, 1.4), [-0.135, 0.135]),
        ({"speed_dead_band": 0.1, "turn_dead_band": 0.5}, (0.09, 1), [-0.135, 0.135]),
        ({"speed_dead_band": 0.1, "turn_dead_band": 0.5}, (0.11, -0.4), [0.11, 0.11]),
        ({"wheel_dead_band": 0.05}, (0.1, 0.5), [0, 0.1675]),
        ({"reverse_gain": 0.6}, (-0.2, 0), [-0.12, -0.12]),
        ({"reverse_gain": 0.6}, (0.2, 0), [0.2, 0.2]),
        ({"droop": 0.25}, (-0.1, 0), [-0.095, -0.095]),
        ({"droop": 0.25}, (0.4, 0), [0.32, 0.32]),
        ({"faults": "weak_drive=0.5"}, (0.2, 1), [-0.035, 0.235]),
        ({"faults": "weak_turning=0.5"}, (0.2, 1), [0.1325, 0.2675]),
        ({"faults": "motors_off"}, (0.2, 1), [0, 0]),
    ],
)
def test_what_becomes_of_a_command(options, command, expected):
    for found in rims(Rover(**options), command):
        assert found == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("speed", [np.nan, np.inf])
def test_a_driver_with_steps_ignores_a_command_that_is_no_number(speed):
    assert rims(Rover(speed_step=0.01), (speed, 1))[0] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("odometry", "fault", "true", "reported", "counted"),
    [
        ("encoders", "left_miscounting_encoder=2", [0.1, 0.2], [0.2, 0.2], [0.2, 0.2]),
        ("fused", "left_wrong_radius=0.8", [0.16, 0.2], [0.18, 0.22], [0.2, 0.2]),
        ("fused", "gyro_bias=0.4", [0.2, 0.2], [0.146, 0.254], [0.2, 0.2]),
        ("open_loop", "left_weak_motor=0.5", [0.1, 0.2], [0.2, 0.2], [0.1, 0.2]),
    ],
)
def test_each_odometry_and_the_wheels_own_account(odometry, fault, true, reported, counted):
    rover = Rover(fault, odometry=odometry)
    truly, by_odometry = rims(rover, (0.2, 0))
    assert truly == pytest.approx(true, abs=0.005)
    assert by_odometry == pytest.approx(reported, abs=0.005)
    speed, turn_rate = rover.twist
    assert speed + np.array([-1, 1]) * turn_rate * TRACK / 2 == pytest.approx(reported, abs=0.02)
    angles = [seen["wheels"] for _ in range(44) if "odometry" in (seen := rover.step((0.2, 0)))]
    assert (angles[10] - angles[0]) * 0.048 / 0.4 == pytest.approx(counted, abs=0.005)


@pytest.mark.parametrize(
    ("fault", "rate"),
    [
        ("gyro_scale=-1", -1),
        ("gyro_scale=0", 0),
        ("gyro_scale=57.3", 57.3),
        ("gyro_bias=-0.2", 0.8),
    ],
)
def test_a_fault_of_the_gyro_leaves_the_odometry_alone(fault, rate):
    rover = Rover(fault)
    rates = [seen["imu"] for _ in range(150) if "imu" in (seen := rover.step((0, 1)))]
    assert np.mean(rates[40:]) == pytest.approx(rate, rel=0.02)
    assert rover.twist[1] == pytest.approx(1, abs=0.1)


def test_a_mocap_of_the_wrong_scale_has_the_right_heading():
    seen = Rover("mocap_scale=1.5", start=(1, -2, 0.5)).step()
    assert seen["mocap"] == pytest.approx([1.5, -3, 0.5], abs=0.01)


@pytest.mark.parametrize("late", [{"delay": 0.2}, {"delay": 0.05, "faults": "late_commands=0.15"}])
def test_it_obeys_one_command_from_its_delay_until_its_timeout(late):
    rover = Rover(**late, timeout=0.5)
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
        ({"odometry": "open loop"}, "Did you mean 'open_loop'"),
        ({"droop": 0.6}, "droop must be"),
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
