"""The shipped examples, as far as they go without Nav2 and systemd."""

import json
import runpy
import shlex
import threading
from pathlib import Path

from geometry_msgs.msg import Twist

from afd_ros.cli.arguments import parser
from afd_ros.history.store import History
from support.rig import Rig

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_missions_test_goes_through_a_relay_and_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("AFD_HISTORY", str(path := tmp_path / "history.db"))
    check_up, found = runpy.run_path(EXAMPLES / "nav2_mission.py")["check_up"], []
    others = "planner", "pruner", "bridge", "visualizer"
    with Rig("turtlebot3", without=others, mode="nominal", twist_type="twist") as rig:
        base = rig.node.create_publisher(Twist, "cmd_vel", 10)
        rig.node.create_subscription(Twist, "cmd_vel_smoothed", base.publish, 10)
        words = "turtlebot3", "--robot", "one", "--wait", "60"
        (mission := threading.Thread(target=lambda: found.extend(check_up(*words)))).start()
        rig.until(lambda: not mission.is_alive(), 300)
    print(json.dumps(found))
    assert found[0] and found[1]["robot"] == "one"
    assert [each.finding for each in History(path).of("one")[0]] == ["healthy"]


def test_the_scheduled_command_is_a_valid_one():
    unit = (EXAMPLES / "afd-test.service").read_text().replace("\\\n", "")
    words = shlex.split(unit.partition("exec afd ")[2].partition("'")[0])
    assert parser().parse_args(words).final_command_topic == "cmd_vel"
