"""Tables on standard output and progress on standard error; plain text when piped."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import printable
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import words
from afd_ros.views.legs import has_legs, leg_lines
from afd_ros.views.streams import Styled
from afd_ros.views.words import Table

_QUIET_SECONDS, _PIPED_INTERVAL = 1.0, 10.0
_MOST_PAIRS_SHOWN = 15
_CLEAR_LINE = "\r\033[K"


def say(text: str) -> None:
    """Prints one line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def print_table(table: Table) -> None:
    import rich.box
    import rich.console
    import rich.table

    terminal = sys.stdout.isatty()
    shown = rich.table.Table(
        *map(printable, table.headings), box=rich.box.SIMPLE_HEAD if terminal else None
    )
    for row in table.rows:
        shown.add_row(*map(printable, row))
    width = None if terminal else 10_000
    console = rich.console.Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as drawn:
        console.print(shown)
    sys.stdout.write(Styled(drawn.get()))
    if not terminal:
        print()


@contextlib.contextmanager
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Shows `task` once it has taken a second. Yields a function that changes the text."""
    done, began, terminal = threading.Event(), time.monotonic(), sys.stderr.isatty()
    current = [task]

    def draw(text: str) -> None:
        sys.stderr.write(Styled(text))
        sys.stderr.flush()

    def report() -> None:
        wait, shown = _QUIET_SECONDS, False
        while not done.wait(wait):
            line = f"{printable(current[0])} ... {time.monotonic() - began:.0f} s"
            draw(_CLEAR_LINE + line if terminal else f"{line}\n")
            wait, shown = 0.25 if terminal else _PIPED_INTERVAL, True
        if shown and terminal:
            draw(_CLEAR_LINE)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield lambda text: current.__setitem__(0, text)
    finally:
        done.set()
        thread.join()


def print_plan(problem: Problem, plan: Plan) -> None:
    print(words.plan_sentence(plan, problem), *words.caveats(problem, plan), sep="\n", end="\n\n")
    print_table(words.input_table(plan, words.input_labels(problem)))
    if not words.claims_pairs(plan):
        return
    headings, rows = words.separation_table(problem, plan)
    if len(rows) > _MOST_PAIRS_SHOWN:
        print(f"The last {_MOST_PAIRS_SHOWN} of {len(rows)} pairs; --report shows all.")
    if rows:
        print_table(Table(headings, rows[-_MOST_PAIRS_SHOWN:]))
    for line in words.pair_sentences(problem, plan):
        print(line)


def print_run(run_record: RunRecord, monitor: bool = False, plans: bool = True) -> None:
    for start, plan in run_record.plans if plans else ():
        if len(run_record.plans) > 1:
            print(f"Round {plan.round + 1}, from {start:g} s.")
        print_plan(run_record.problem, plan)
    if (verdict := run_record.verdict) is not None:
        for rejection in verdict.rejections:
            if rejection.mode == NOMINAL or engine_for(run_record.problem).follows_states:
                print(words.rejection_sentence(rejection, run_record.problem))
        print(
            words.monitor_sentence(verdict)
            if monitor
            else words.verdict_sentence(verdict, run_record.reason, run_record.problem.families),
            *words.size_sentences(verdict, run_record.problem.families),
            *(leg_lines(verdict) if has_legs(verdict) else ()),
            sep="\n",
        )
