"""`afd inspect`: from recordings, or what inspect.launch.py and its goal do."""

import contextlib
import json
import math
import shlex
import sys
from argparse import Namespace
from collections.abc import Mapping

from afd_ros.cli.main import FAILED, FAULT_FOUND
from afd_ros.cli.recordings import selection_of
from afd_ros.hardware.plan_player import Abort
from afd_ros.inspection.controller_file import ControllerFile
from afd_ros.inspection.settings import InspectionSettings, check_kind, checked_tape, space_around
from afd_ros.inspection.verdict import FAULTY, SOUND, InspectionVerdict
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.errors import InputError, printable
from afd_ros.problem.geometry import Pose
from afd_ros.protocol.messages import DRY_RUN
from afd_ros.recordings.stream import LEFT_OUT
from afd_ros.views.inspection import inspection_lines
from afd_ros.views.terminal import progress, say

_EXITS = {SOUND: 0, FAULTY: FAULT_FOUND}
_ONLY_LIVE = (
    "space speed sideways_speed turn_rate steering response seconds top_speed output record "
    "dry_run params_file final_command_topic odometry_topic mocap_topic namespace"
)
_ONLY_RECORDED = {"pose_topic": "pose-topic", "begin": "from", "end": "until"}
_FOR_THE_BASELINE = (
    "like radius speed sideways_speed turn_rate steering track wheelbase response imu_up "
    "params_file final_command_topic namespace"
)


def inspect(arguments: Namespace) -> int:
    return _recorded(arguments) if arguments.recordings else _live(arguments)


def _recorded(arguments: Namespace) -> int:
    from afd_ros.inspection.analysis import inspect as analyse
    from afd_ros.inspection.bag_log import read_log

    for name in (name for name in _ONLY_LIVE.split() if getattr(arguments, name)):
        raise InputError(f"--{name.replace('_', '-')} is for a live robot. Leave it out.")
    check_kind(kind := load_kind(arguments.like))
    tape = arguments.tape and checked_tape(arguments.tape)
    file = arguments.controller and ControllerFile(arguments.controller, kind)
    kind = kind.measured(arguments.track or (file.track if file else None), arguments.wheelbase)
    with progress(f"Inspecting {arguments.recordings[0]}"):
        log = read_log(arguments.recordings, kind, selection_of(arguments))
        verdict = analyse(log, kind, arguments.radius, tape)
    verdict = file.applied(verdict) if file else verdict
    lines = [json.dumps(verdict.to_dict())] if arguments.json else inspection_lines(verdict)
    print(*map(printable, lines), sep="\n")
    return _EXITS.get(verdict.status, FAILED)


def _live(arguments: Namespace) -> int:
    from afd_ros.cli.live import Session, as_text, checked_namespace

    for name, flag in _ONLY_RECORDED.items():
        if getattr(arguments, name) not in ([], 0, math.inf):
            raise InputError(f"--{flag} is for recordings. Name one, or leave it out.")
    namespace = checked_namespace(arguments.namespace)
    from afd_ros.action import Diagnose
    from afd_ros.calibration.output_file import check_new_file
    from afd_ros.cli.baseline import in_words, listed
    from afd_ros.nodes.launching.client import Client
    from afd_ros.nodes.launching.inspection_description import (
        INSPECTION,
        VERDICT_FILE,
        inspection_of,
    )

    if arguments.output:
        check_new_file(arguments.output)
    given = as_text(arguments, INSPECTION) | listed(arguments)
    given["tape"] = " ".join(map(str, arguments.tape or ()))
    specs, folder, topics = inspection_of(given, arguments.wait)
    robot = InspectionSettings(**json.loads(specs[0].parameters["settings"])["settings"])
    say(robot.bounds())
    with Session(namespace) as session:
        session.start(specs)
        client = session.enter_context(Client(problem := robot.problem(), namespace=namespace))
        try:
            goal = Diagnose.Goal(dry_run=arguments.dry_run)
            verdict = session.drive(
                client, problem, goal, arguments.wait, in_words(robot.seconds)
            ).verdict
            if verdict.status != DRY_RUN and not (folder / VERDICT_FILE).exists():
                raise Abort(verdict.reason, verdict.detail)
        except Abort as abort:
            aborted = InspectionVerdict(reason=f"{abort.reason}: {abort.detail}")
            say(f"Aborted. {abort}")
            print(json.dumps(aborted.to_dict()) + "\n" if arguments.json else "", end="")
            return 128 + session.signalled if session.signalled else FAILED
    if verdict.status == DRY_RUN:
        dry = "A dry run: the first nudge is certified, and the robot was not driven."
        print(json.dumps({"status": DRY_RUN}) if arguments.json else dry)
        return 0
    written = (folder / VERDICT_FILE).read_text().strip()
    print(written if arguments.json else verdict.detail)
    if verdict.status != SOUND:
        return _EXITS.get(verdict.status, FAILED)
    found = topics | ({"track": str(robot.track)} if robot.track else {})
    return _go_on(arguments, found, Pose(*json.loads(written)["ended_at"]))


def _go_on(arguments: Namespace, found: Mapping[str, str], ended_at: Pose) -> int:
    """Runs a sound robot's baseline if a file was asked for, and else says how to."""
    from afd_ros.cli.main import main

    options = {name: getattr(arguments, name) for name in _FOR_THE_BASELINE.split()} | dict(found)
    words = ["baseline"]
    for name, value in options.items():
        unasked = value == LEFT_OUT and name != "wheels_topic"
        words += [f"--{name.replace('_', '-')}={value}"] * bool(value and not unasked)
    space = arguments.space
    space = space_around(space, ended_at) if space and arguments.output else space
    for flag, numbers in (("--space", space), ("--scan-mount", arguments.scan_mount)):
        words += [flag, *(f"{each:f}" for each in numbers)] if numbers else []
    if not arguments.output:
        first = "put it back in the middle, and " * bool(space)
        say(f"Next, {first}record it while it is healthy: afd {shlex.join(words)} -o my_robot.yaml")
        return 0
    say("Going on to its baseline: the robot will move again.")
    sys.stdout.flush()
    with contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        return main([*words, f"--wait={arguments.wait}", f"--output={arguments.output}"])
