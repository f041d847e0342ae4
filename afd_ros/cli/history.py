"""Implements `afd history`, and keeps the results of other commands."""

import json
import time
from argparse import Namespace

from afd_ros.cli import output
from afd_ros.history.entries import Repair
from afd_ros.history.standing import ranked, standing_of
from afd_ros.history.store import History, history_path
from afd_ros.problem.errors import InputError, printable, shown, suggestion
from afd_ros.problem.files import write_atomically
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import history as views
from afd_ros.views.answer import entry_of
from afd_ros.views.terminal import print_table, say

_RECENT = 8  # events


def history(arguments: Namespace) -> None:
    store, robot, limit = required(arguments), arguments.robot, arguments.limit / 100
    output.protect([store.path], arguments.csv, arguments.plot)
    if not (robots := store.robots()):
        raise InputError(
            f"{store.path}: holds no test yet. Run `afd test`, or add bags with "
            "`afd replay PROBLEM BAG --keep`."
        )
    if robot is not None and printable(robot) not in robots:
        raise InputError(f"{store.path}: has no robot {shown(robot)}. {suggestion(robot, robots)}")
    if arguments.repair is not None:
        _mark_repair(store, arguments)
        return
    if arguments.part or arguments.at:
        raise InputError("--part and --at describe a repair. Give --repair, or leave them out.")
    fleet = ranked(store, limit) if robot is None else [standing_of(store, printable(robot), limit)]
    if arguments.json:
        print(*(json.dumps(views.as_json(each)) for each in fleet), sep="\n")
    elif len(fleet) > 1:
        print_table(views.fleet_table(fleet))
    else:
        print(*views.robot_sentences(fleet[0]), sep="\n", end="\n\n")
        if fleet[0].trends:
            print_table(views.parts_table(fleet[0]))
        headings, rows = views.events_table(fleet[0])
        print_table(views.Table(headings, rows if arguments.verbose else rows[-_RECENT:]))
    print(f"{views.NO_GUARANTEE}\n" * (not arguments.json), end="")
    if arguments.csv:
        write_atomically(arguments.csv, views.as_csv(fleet))
        say(f"Wrote {arguments.csv}.")
    if arguments.plot:
        from afd_ros.views.history_plot import write_plot

        write_plot(arguments.plot, fleet)
        say(f"Wrote {arguments.plot}.")


def _mark_repair(store: History, arguments: Namespace) -> None:
    if arguments.robot is None or not arguments.repair.strip():
        raise InputError(
            'name the robot and the repair, as in: afd history r1 --repair "new tyre".'
        )
    if arguments.csv or arguments.plot or arguments.json:
        raise InputError(
            "--repair only marks a repair. Ask for --csv, --plot or --json afterwards."
        )
    parts = {n: own.part for each in store.of(arguments.robot)[0] for n, own in each.parts.items()}
    known = {**{part: name for name, part in parts.items()}, **{name: name for name in parts}}
    if (part := arguments.part) and part not in known:
        raise InputError(f"--part: its tests have no {shown(part)}. {suggestion(part, known)}")
    when = arguments.at.timestamp() if arguments.at else time.time()
    store.add_repair(Repair(arguments.robot, when, known.get(part, ""), arguments.repair))
    retest = standing_of(store, arguments.robot).retests
    (own,) = [each for each in retest if each.repair.time == when][-1:]
    print(f"Marked. {views.retest_sentence(own)}" + " Run `afd test`." * (own.result is None))


def required(arguments: Namespace) -> History:
    if (path := history_path(arguments.history)) is None:
        raise InputError("the history is turned off. Name its file with --history.")
    return History(path)


def opened(arguments: Namespace) -> History | None:
    """Returns the history that a test goes into.

    One that was asked for must be usable. Trouble with the usual one must not hold a test up.
    """
    if (path := history_path(arguments.history)) is None:
        return None
    try:
        (store := History(path)).check_writable()
    except InputError as error:
        if arguments.history:
            raise
        say(f"warning: this test will not be kept. {error}")
        return None
    return store


def keep(store: History, run_record: RunRecord, rename: bool) -> tuple[bool, list[str]]:
    """Returns whether the result was new, and what the robot's history adds to it."""
    result, whole = entry_of(run_record)
    new = store.add(result, whole, rename)
    return new, views.after_a_test(standing_of(store, result.robot), result.test)
