"""Implements `afd history`, and keeps the results of other commands."""

import json
import os
import time
from argparse import Namespace
from dataclasses import replace
from datetime import datetime

from afd_ros.cli import output
from afd_ros.history.entries import Repair
from afd_ros.history.standing import ranked, standing_of
from afd_ros.history.store import History, history_path
from afd_ros.problem.errors import InputError, printable, shown, suggestion
from afd_ros.problem.files import write_atomically
from afd_ros.problem.finding import UNTESTED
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
    results, at = store.of(arguments.robot)[0], arguments.at
    days = {datetime.fromtimestamp(each.time).date() for each in results}
    if at and at.time() == datetime.min.time() and at.date() in days:
        raise InputError(
            f"--at: it was tested on {at.date()} too. Say whether before or after, by the time of "
            f"the repair, as in {at.date()}T14:30."
        )
    parts = {n: own.part for each in results for n, own in each.parts.items()}
    known = {**{part: name for name, part in parts.items()}, **{name: name for name in parts}}
    if (part := arguments.part) and part not in known:
        raise InputError(f"--part: its tests have no {shown(part)}. {suggestion(part, known)}")
    when = at.timestamp() if at else time.time()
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


def trend_after(store: History, run_record: RunRecord, rename: bool) -> list[str]:
    """Keeps a live test, which its pruner may have done too. Returns what the history adds."""
    result, whole = entry_of(run_record)
    store.add(result, whole, rename=rename)
    return views.after_a_test(standing_of(store, result.robot), result.test)


def keep_recorded(store: History, name: str, run_record: RunRecord, arguments: Namespace) -> str:
    """Keeps a replayed run, and says what became of it."""
    if run_record.finding and run_record.finding.word == UNTESTED:
        return "was not kept, since it tests nothing"
    if run_record.time is None:
        raise InputError(f"{name}: does not say when it was recorded. Give its date with --at.")
    # A bag's own start tells it from any other, wherever it is moved. A typed date does not.
    own = f"{os.path.abspath(name) if arguments.at else ''}@{run_record.time.timestamp():.3f}"
    result, whole = entry_of(replace(run_record, test=run_record.test or own))
    earlier = store.add(result, whole, rename=bool(arguments.robot), replace=arguments.replace)
    if earlier is None:
        return f"added to the history of {result.robot}"
    robot, finding = earlier
    moved = f", and has moved to {result.robot}" * (bool(arguments.robot) and robot != result.robot)
    verdict = "is replaced" if arguments.replace else "stays, unless you give --replace"
    return f"is already in the history of {robot}{moved}. Its verdict there, {finding}, {verdict}"
