"""`afd calibrate`."""

import math
from argparse import Namespace
from pathlib import Path

from afd_ros.cli import output
from afd_ros.cli.recordings import selection_of
from afd_ros.problem.errors import InputError, counted, printable
from afd_ros.problem.files import back_up, write_atomically
from afd_ros.problem.loader import load_problem, parse_problem
from afd_ros.views.terminal import progress


def calibrate(arguments: Namespace) -> None:
    output.protect(arguments.recordings, path := arguments.output)
    selection, hold = selection_of(arguments), arguments.hold or math.inf
    with progress(f"Fitting {arguments.recordings[0]}"):
        from afd_ros.calibration.calibrate import calibrate as fit

        space = arguments.space and tuple(arguments.space)
        given = arguments.track, space, arguments.radius, arguments.wheelbase, arguments.siblings
        found = fit(arguments.recordings, arguments.like, selection, arguments.margin, hold, *given)
    backup = back_up(path)
    write_atomically(path, found.text)
    edit = "any obstacles" if arguments.space and arguments.radius else "your robot's size and room"
    if parse_problem(found.text).safety.free_space:
        edit = "whatever its lidar cannot see" + " and your robot's size" * (not arguments.radius)
    lines = [*found.summary, f"Wrote {path}. Put {edit} under `safety`, then run `afd plan` on it."]
    if backup:
        lines += [f"It replaced a file, which is kept as {backup}.", *losses(backup, found.text)]
    print(*map(printable, lines), sep="\n")


def losses(old_file: Path, new_text: str) -> list[str]:
    """Says what confined the robot in the old file, and no longer does in the new one."""
    new, remedy = parse_problem(new_text).safety, f"from `safety` in {old_file} before a test"
    try:
        old = load_problem(str(old_file)).safety
    except InputError:
        return [f"That is no valid problem file. Copy any obstacles and room {remedy}."]
    obstacles = [shape for shape in old.obstacles if shape not in new.obstacles]
    lost = {
        counted(len(obstacles), "obstacle"): bool(obstacles),
        "a room (`keep_in`)": old.keep_in not in (None, new.keep_in),
        "`limits`": bool(old.limits) and old.limits != new.limits,
        f"a `robot_radius` of {old.robot_radius:g} m": old.robot_radius > new.robot_radius,
    }
    if not (named := " and ".join(what for what, gone in lost.items() if gone)):
        return []
    return [f"WARNING: the old file had {named} that the new one lacks. Copy that {remedy}."]
