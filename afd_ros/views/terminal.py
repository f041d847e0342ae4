"""Tables on standard output and progress on standard error; plain text when piped."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from afd_ros.engines.select import engine_for
from afd_ros.problem.errors import printable
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan
from afd_ros.problem.progress import listening
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import words
from afd_ros.views.answer import answer_to
from afd_ros.views.legs import has_legs, leg_lines
from afd_ros.views.streams import Styled
from afd_ros.views.words import Table

_QUIET_SECONDS, _PIPED_INTERVAL = 1.0, 10.0
_TELLING = 0.01  # the least share that gives a time left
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
    sys.stdout.write(Styled("".join(f"{row.rstrip()}\n" for row in drawn.get().splitlines())))
    if not terminal:
        print()


def how_far(seconds: float, share: float) -> str:
    """Words the share of some work that took `seconds`, and the time left at that pace."""
    if share < _TELLING:
        return f"{seconds:.0f} s"
    left = max(1.0, seconds * (1 - share) / share)
    about = f"{left:.0f} s" if left < 100 else f"{left / 60:.0f} min"
    return f"{min(share, 0.99):.0%}, about {about} left"


@contextlib.contextmanager
def progress(task: str) -> Iterator[Callable[[str], None]]:
    """Shows `task` once it has taken a second, with any share that the work reports.

    Yields a function that changes the text.
    """
    done, began, terminal = threading.Event(), time.monotonic(), sys.stderr.isatty()
    current, share = [task], [0.0]

    def draw(text: str) -> None:
        sys.stderr.write(Styled(text))
        sys.stderr.flush()

    def report() -> None:
        wait, shown = _QUIET_SECONDS, False
        while not done.wait(wait):
            line = f"{printable(current[0])} ... {how_far(time.monotonic() - began, share[0])}"
            draw(_CLEAR_LINE + line if terminal else f"{line}\n")
            wait, shown = 0.25 if terminal else _PIPED_INTERVAL, True
        if shown and terminal:
            draw(_CLEAR_LINE)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        with listening(lambda now: share.__setitem__(0, now)):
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


def print_run(run_record: RunRecord, monitor: bool = False, verbose: bool = False) -> None:
    """Prints the answer, and then the evidence. A check-up's comes only if `verbose`."""
    problem, verdict = run_record.problem, run_record.verdict
    if answer := answer_to(run_record, monitor):
        print(*map(printable, answer.lead()), sep="\n")
        if answer.cleared and answer.cleared.rows:
            print_table(answer.cleared)
        legs = leg_lines(verdict) if verdict and has_legs(verdict) else ()
        for line in *answer.remarks, *legs, *run_record.trend:
            print(printable(line))
    follows_states = engine_for(problem).follows_states
    if verdict and not follows_states:
        print(f"Modes that fit: {', '.join(verdict.consistent) or 'none'}.")
    for rejection in verdict.rejections if verdict and (verbose or follows_states) else ():
        print(words.rejection_sentence(rejection, problem))
    for start, plan in run_record.plans if verbose or not answer else ():
        print("\n" * bool(answer), end="")
        if len(run_record.plans) > 1:
            print(f"Round {plan.round + 1}, from {start:g} s.")
        print_plan(problem, plan)
