"""The real SportClient against a stand-in sport server."""

import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest
from sensor_msgs.msg import Imu, JointState

from afd_ros.calibration.reading import read
from afd_ros.kinds.loader import load_kind
from afd_ros.recordings.stream import Selection, Sent
from support.go2_process import Go2, require_sdk
from support.rig import Rig

require_sdk()


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    with Go2(tmp_path_factory.mktemp("go2")) as go2:
        arguments = {"go2_interface": "lo", "go2_domain": go2.domain, "method": "uninformed"}
        arguments["record"] = go2.problem.with_name("bag")
        with Rig(go2.problem, "go2", {"bridge": {"go2_settle_time": 1.0}}, **arguments) as rig:
            yield go2, rig


def prepare(setup, mode, condition="standing"):
    go2, rig = setup
    if "bridge" in rig.client.statuses:
        rig.until(lambda: "rest" not in rig.client.statuses["bridge"].not_ready)
    go2.set(mode, condition)
    rig.pass_time(0.4)
    rig.ready()
    return rig.send()


@pytest.mark.parametrize("condition", ["lying", "locked"])
def test_it_must_have_stood_for_a_while(setup, condition):
    go2, rig = setup
    go2.set("nominal", condition)
    for why in ("not standing ready", "ignores Move just after standing up"):
        rig.until(
            lambda why=why: why in getattr(rig.client.statuses.get("bridge"), "not_ready", ""), 60
        )
        go2.set("nominal")
    assert go2.calls == []


def until_not_ready(rig, why):
    rig.until(lambda: why in getattr(rig.client.statuses.get("bridge"), "not_ready", ""), 60)


def test_all_three_fields_of_its_state_are_read(setup):
    go2, rig = setup
    for state, why in (
        ("0,2011,0.32", "error_code 2011 (handstand)"),
        ("11,0,0.32", "mode 11 (front flip)"),
        ("1,0,NaN", "body_height nan m"),
        ("0,100,0.32", "ignores Move just after standing up"),
    ):
        go2.set("nominal", state)
        until_not_ready(rig, why)
    assert go2.calls == []


def test_the_sdk_names_its_interface_and_traces_nothing(setup):
    go2, rig = setup
    rig.until(lambda: "bridge" in rig.client.statuses, 60)
    script = (
        "from afd_ros.hardware.go2 import connect; from unitree_sdk2py.core import channel;"
        f"connect({go2.domain}, 'lo'); print(channel.ChannelConfigHasInterface)"
    )
    config = ElementTree.fromstring(subprocess.check_output([sys.executable, "-c", script]))
    assert config.find(".//Tracing") is None
    assert [each.get("name") for each in config.iter("NetworkInterface")] == ["$__IF_NAME__$"]
    # Cyclone DDS holds its trace file open for as long as it runs.
    descriptors = Path(f"/proc/{rig.processes.running['bridge'].pid}/fd").iterdir()
    logs = {Path(os.path.realpath(each)).name.lower() for each in descriptors}
    assert {name for name in logs if ".log" in name} == {"bridge.log"}


@pytest.mark.parametrize("mode", ["nominal", "both_faults"])
def test_health_and_faults_get_their_verdicts(setup, mode):
    go2, rig = setup
    verdict = rig.result(prepare(setup, mode)).verdict
    assert (verdict.status, verdict.consistent) == ("isolated", [mode]), verdict
    rig.pass_time(0.4)
    assert go2.calls[-2:] == [["Move", 0, 0, 0], ["StopMove", 0, 0, 0]]


def test_a_handstand_during_a_test_stops_it(setup):
    go2, rig = setup
    goal, before = prepare(setup, "nominal", "agile"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    go2.set("-", "handstand")
    verdict = rig.result(goal).verdict
    assert (verdict.status, verdict.reason) == ("aborted", "driver")
    assert "error_code 2011 (handstand)" in verdict.detail
    rig.until(lambda: go2.calls[-1][0] == "StopMove")


def test_the_low_level_data_is_republished_and_nothing_writes_to_the_motors(setup):
    go2, rig = setup
    joints, imu = rig.listen(JointState, "afd/joint_states"), rig.listen(Imu, "afd/imu")
    go2.set("nominal", "sound")
    rig.until(lambda: joints and imu)
    angles = dict(zip(joints[-1].name, joints[-1].position, strict=True))
    assert (len(angles), angles["RL_calf_joint"], joints[-1].effort[2]) == (12, -1.5, 6)
    assert (imu[-1].linear_acceleration.z, imu[-1].orientation.w) == (pytest.approx(9.81), 1)
    script = f"""if True:
        import time
        from cyclonedds import builtin, domain
        from afd_ros.hardware.go2 import connect
        connect({go2.domain}, "lo")
        topic = builtin.BuiltinTopicDcpsPublication
        participant = domain.DomainParticipant({go2.domain})
        writers = builtin.BuiltinDataReader(participant, topic)
        time.sleep(1)
        print(*(each.topic_name for each in writers.read(100)))
    """
    written = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "rt/api/sport/request" in written and "rt/lowcmd" not in written


def test_a_low_battery_keeps_it_from_moving_but_allows_a_dry_run(setup):
    go2, rig = setup
    before, goal = len(go2.calls), prepare(setup, "nominal", "flat")
    verdict = rig.result(goal).verdict
    assert verdict.reason == "not_ready" and "battery is at 12%" in verdict.detail
    assert rig.result(rig.send(dry_run=True)).verdict.status == "dry_run"
    assert not any(any(speeds) for _, *speeds in go2.calls[before:])
    assert any("battery is at 12%" in each for each in rig.client.warnings)


@pytest.mark.parametrize(
    ("condition", "reason", "said"),
    [
        ("hot", "hot_motor", "FL_calf (the front left knee) is at 91"),
        ("lost", "lost_motor", "RR_thigh"),
    ],
)
def test_a_motor_in_trouble_stops_it_and_is_named(setup, condition, reason, said):
    go2, rig = setup
    goal, before = prepare(setup, "nominal", "sound"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    go2.set("-", condition)
    verdict = rig.result(goal).verdict
    assert (verdict.status, verdict.reason) == ("aborted", reason) and said in verdict.detail
    rig.until(lambda: go2.calls[-1][0] == "StopMove")
    go2.set("-", "standing")
    rig.pass_time(1.0)  # or the next test would count on the low-level data


def test_ignoring_move_is_not_blamed_on_an_actuator(setup):
    verdict = setup[1].result(prepare(setup, "nominal", "deaf")).verdict
    assert (verdict.status, verdict.reason) == ("aborted", "not_responding")


def test_a_frozen_robot_does_not_stall_the_watchdog(setup):
    go2, rig = setup
    goal, before = prepare(setup, "nominal"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    go2.process.send_signal(signal.SIGSTOP)
    try:
        assert rig.result(goal).verdict.reason == "stale_measurements"
        # StopMove is now blocking, and the heartbeat must go on regardless.
        stamps, deadline = set(), time.monotonic() + 1.0
        rig.until(
            lambda: (
                stamps.add(str(rig.client.statuses["bridge"].header.stamp))
                or time.monotonic() > deadline
            )
        )
        assert len(stamps) >= 4
    finally:
        go2.process.send_signal(signal.SIGCONT)
    rig.until(lambda: go2.calls[-1][0] == "StopMove")


def test_sigterm_stops_it_and_the_recording_has_every_command(setup):
    go2, rig = setup
    goal, before = prepare(setup, "nominal"), len(go2.calls)
    rig.until(lambda: len(go2.calls) > before + 15)
    rig.processes.running["bridge"].terminate()
    assert rig.result(goal).verdict.reason == "shutdown"
    assert rig.processes.running["bridge"].wait(10) == 0
    assert go2.calls[-1] == ["StopMove", 0, 0, 0]
    assert "Traceback" not in rig.processes.log("bridge")

    # The SDK's commands are on no topic, and yet a calibration finds them in the recording.
    rig.processes.stop()
    # The stand-in jumps back to its start between tests, and there the recording is split.
    pieces = read([go2.problem.with_name("bag")], load_kind("go2"), Selection(), math.inf).used
    sent = {tuple(e.inputs) for piece in pieces for e in piece.events if isinstance(e, Sent)}
    assert {tuple(speeds) for _, *speeds in go2.calls} == sent != {(0, 0, 0)}
