"""The live monitor shows OK only while it is watching a robot that has been put to the test."""

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist

from afd_ros import Verdict, load_problem, msg
from afd_ros.nodes.plumbing.diagnostics import OK, WARN, verdict_finding
from afd_ros.nodes.plumbing.messages import verdict_message
from support.rig import Rig


def test_the_monitor_is_not_ok_before_any_motion_or_without_its_sensor():
    with Rig("turtlebot3", watch="monitor", method="uninformed") as rig:
        teleop = rig.node.create_publisher(Twist, "cmd_vel", 10)
        arrays = rig.listen(DiagnosticArray, "/diagnostics")
        rig.reset("nominal")

        def drive_until(summary, turn):
            arrays.clear()
            twist = Twist()
            twist.angular.z = turn
            for _ in range(300):
                teleop.publish(twist)
                rig.pass_time(0.05)
                said = [s for a in arrays for s in a.status if s.name.endswith("Monitor")]
                if said and said[-1].message == summary:
                    return [status.level for status in said]
            raise TimeoutError(said[-1:])

        assert OK not in drive_until("Nothing tested yet", 0.0)
        assert drive_until("Nominal fits", 0.3)[-1] == OK
        rig.processes.running["simulator"].kill()
        assert drive_until("A sensor is silent", 0.3)[-1] == WARN


def test_a_verdict_that_leaves_a_gross_size_open_is_not_ok():
    for low, expected in (0.95, (OK, "Nominal fits")), (0.05, (WARN, "Undecided")):
        verdict = Verdict(("nominal",), not_ruled_out={"weak_drive": {"drive": (low, 1.0)}})
        message = verdict_message(
            verdict, "test", msg.Verdict.ISOLATED, "", load_problem("rover_checkup")
        )
        assert verdict_finding("Verdict", message)[1:3] == expected
