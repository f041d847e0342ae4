"""Inspections of a mecanum base, a skid steer and a car, and their controllers' corrections."""

import numpy as np
import pytest
import yaml

from afd_ros import InputError, Inspection
from afd_ros.inspection.controller_file import ControllerFile
from afd_ros.inspection.mecanum import TRACK_SUM
from afd_ros.inspection.verdict import InspectionVerdict
from afd_ros.kinds.loader import load_kind
from afd_ros.views.inspection import inspection_lines
from support.kinematic_bases import TRACK, WHEELBASE, Bicycle, FourWheels
from support.owner import drive
from support.problems import slow

VESC = """\
/**:
  ros__parameters:
    speed_to_erpm_gain: 4000.0
    steering_angle_to_servo_gain: -1.2  # rad to servo
    steering_angle_to_servo_offset: 0.53
"""


def inspected(like, robot):
    sensors = "odometry", "imu", "mocap", *["wheels"] * (like != "ackermann")
    sizes = {"radius": 0.3, "space": (5, 5), "track": TRACK, "wheelbase": WHEELBASE}
    check = Inspection(like=like, sensors=sensors, seconds=40, **sizes)
    assert not drive(check, robot, sensors, robot.rest).left((5, 5), 0.3)
    assert inspection_lines(check.verdict())
    return check.verdict()


@pytest.mark.parametrize(
    ("like", "built", "findings"),
    [
        ("mecanum", {}, []),
        ("mecanum", {"hands": -1}, ["wheel_hand"]),
        ("mecanum", {"order": (1, 0, 2, 3)}, ["wheel_order"]),
        ("mecanum", {"rims": (1, 1, 1, 0.9)}, ["rear_right_wheel_scale"]),
        *slow(("mecanum", {"rims": (1, 1, -1, 1)}, ["rear_left_wheel_scale"])),
        *slow(("mecanum", {"motors": (1, 0.95, 1, 1)}, ["weak_front_right_wheel"])),
        ("skid_steer", {"skid": 1.5}, []),
        ("skid_steer", {"skid": 1.7, "motors": (1, 1, 0.9, 1)}, ["weak_rear_left_wheel"]),
        *slow(("skid_steer", {"skid": 2.8}, ["turn_scale"])),
        ("ackermann", {"play": 0.01}, []),
        ("ackermann", {"stuck": 0.2}, ["steering_stuck"]),
        *slow(("ackermann", {"gain": -1}, ["steering_gain"])),
        *slow(("ackermann", {"play": 0.08}, ["steering_play"])),
    ],
)
def test_what_was_built_wrongly_is_named(like, built, findings):
    verdict = inspected(like, (Bicycle if like == "ackermann" else FourWheels)(**built))
    assert (verdict.status, verdict.findings) == ("faulty" if findings else "sound", findings)


def test_a_vescs_corrected_file_makes_the_car_do_as_it_is_told(tmp_path):
    gain, trim, scale = 0.8, 0.05, 1.15
    verdict = inspected("ackermann", Bicycle(gain, trim, scale=scale))
    assert set(verdict.findings) == {"mean_wheel_scale", "steering_gain", "steering_trim"}
    (path := tmp_path / "vesc.yaml").write_text(VESC)
    corrected = ControllerFile(path, load_kind("ackermann")).applied(verdict).corrected
    with open(corrected) as written:
        erpm, slope, offset = yaml.safe_load(written)["/**"]["ros__parameters"].values()
    told = np.array([-0.3, 0, 0.3])
    steered = gain * (slope * told + offset - 0.53) / -1.2 + trim
    assert steered == pytest.approx(told, abs=0.006)
    assert scale * erpm / 4000 == pytest.approx(1, abs=0.005)


def test_a_mecanum_controllers_file_is_corrected_and_another_kinds_refused(tmp_path):
    own = {"wheels_radius": 0.05, TRACK_SUM.partition(".")[2]: 0.3}
    path, kind = tmp_path / "base.yaml", load_kind("mecanum")
    path.write_text(yaml.safe_dump({"base": {"ros__parameters": {"kinematics": own}}}))
    found = InspectionVerdict(multipliers={"kinematics.wheels_radius": 0.9, TRACK_SUM: 1.1})
    with open(ControllerFile(path, kind).applied(found).corrected) as written:
        values = yaml.safe_load(written)["base"]["ros__parameters"]["kinematics"].values()
    assert sorted(values) == [0.045, 0.33]
    path.write_text(VESC)
    with pytest.raises(InputError, match="one mecanum_drive_controller"):
        ControllerFile(path, kind)
