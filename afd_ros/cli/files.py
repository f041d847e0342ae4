"""`afd init` and `afd check`."""

from argparse import Namespace

from afd_ros.engines.select import check_installed, choice_of_engine
from afd_ros.problem.errors import InputError, printable
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import config_folder, load_problem
from afd_ros.views.terminal import say


def init(arguments: Namespace) -> None:
    if arguments.file.exists():
        raise InputError(
            f"{arguments.file}: already exists, and is left as it is. Name a new file."
        )
    schema = config_folder() / "problem.schema.json"
    starter = (config_folder() / "starter.yaml").read_text(encoding="utf-8")
    write_atomically(
        arguments.file, f"# yaml-language-server: $schema={schema.as_uri()}\n{starter}"
    )
    print(printable(f"Wrote {arguments.file}. Edit it, then run: afd plan {arguments.file}"))


def check(arguments: Namespace) -> None:
    problem = load_problem(arguments.problem)
    safety = problem.safety
    sizes = {name: len(getattr(problem, name)) for name in ("states", "inputs", "outputs", "modes")}
    print(
        f"{printable(problem.source)} is valid: "
        f"{', '.join(f'{size} {name}' for name, size in sizes.items())}, "
        f"{len(safety.limits)} limits, {len(safety.obstacles)} obstacles, "
        f"{'a' if safety.keep_in else 'no'} keep-in area, "
        f"and up to {problem.steps} steps of {problem.period:g} s."
    )
    print(choice_of_engine(problem))
    try:
        check_installed(problem)
    except InputError as error:
        say(f"note: {error}")
    if not (safety.limits or safety.obstacles or safety.keep_in):
        say(
            "note: nothing under `safety` confines the robot, "
            "so only the input limits are certified."
        )
    if problem.robot.twist and problem.timing.ideal:
        say(
            "note: there is no `timing`. The nodes will assume a fast base; "
            "`afd calibrate` measures yours."
        )
