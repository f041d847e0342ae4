"""Corrections go into a copy of the owner's parameter file, and nothing else changes."""

import pytest
import yaml

from afd_ros import InputError
from afd_ros.inspection.analysis import MULTIPLIERS
from afd_ros.inspection.controller_file import ControllerFile
from afd_ros.inspection.verdict import InspectionVerdict

FOUND = InspectionVerdict(multipliers=dict(zip(MULTIPLIERS.values(), (0.9, 1.0, 1.1), strict=True)))
CONTROLLER = """\
controller_manager:
  ros__parameters:
    update_rate: 50  # Hz
    base: {type: diff_drive_controller/DiffDriveController}

/**:
  base:
    ros__parameters:
      left_wheel_names: ["left"]
      wheel_separation: 0.30  # measured
      wheel_radius: 0.05
      wheel_separation_multiplier: 2 # on carpet
"""
TURTLEBOT = """\
turtlebot3_node:
  ros__parameters:
    wheels:
      separation: 0.160
      radius: 0.033

diff_drive_controller:
  ros__parameters:
    odometry:
      use_imu: true
"""


@pytest.mark.parametrize(
    "text",
    [
        CONTROLLER,
        CONTROLLER.replace("\n", "\r\n"),
        yaml.safe_dump(yaml.safe_load(CONTROLLER), default_flow_style=True),
    ],
)
def test_a_controller_gets_its_multipliers(tmp_path, text):
    (path := tmp_path / "base.yaml").write_bytes(text.encode())
    (taken := tmp_path / "base.corrected.yaml").write_text("mine")
    file = ControllerFile(path)
    assert file.track == 0.6
    assert file.applied(FOUND).corrected == str(written := tmp_path / "base.corrected2.yaml")
    wanted = yaml.safe_load(text)
    wanted["/**"]["base"]["ros__parameters"] |= dict(
        zip(MULTIPLIERS.values(), (0.9, 1.0, 2.2), strict=True)
    )
    assert yaml.safe_load(written.read_text()) == wanted
    assert "right_wheel_radius_multiplier: 1.0" in written.read_text(), "ROS wants a float"
    assert written.read_text().count("#") == text.count("#")
    assert (path.read_bytes(), taken.read_text()) == (text.encode(), "mine")


def test_turtlebots_node_gets_one_radius_and_its_separation(tmp_path):
    (path := tmp_path / "burger.yaml").write_text(TURTLEBOT)
    text = ControllerFile(path).corrected(FOUND.multipliers)
    assert text == TURTLEBOT.replace("0.160", "0.176").replace("0.033", "0.03135")


def test_a_sound_robot_gets_no_file(tmp_path):
    (path := tmp_path / "burger.yaml").write_text(TURTLEBOT)
    assert not ControllerFile(path).applied(InspectionVerdict()).corrected
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a: {ros__parameters: {wheels: {radius: 1}}}", "and has 0"),
        (CONTROLLER + TURTLEBOT, "and has 2"),
        (CONTROLLER.replace("0.30", "wide"), r"base.yaml:10: .*wheel_separation"),
        ("a: [", "base.yaml"),
    ],
)
def test_a_file_that_cannot_be_corrected_is_refused(tmp_path, text, said):
    (path := tmp_path / "base.yaml").write_text(text)
    with pytest.raises(InputError, match=said):
        ControllerFile(path)
