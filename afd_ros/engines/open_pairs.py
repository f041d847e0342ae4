"""Why a plan leaves a pair of modes open, from what its own search saw."""

from afd_ros.problem.expression import depended_on, names_in
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Pair

_INDISTINGUISHABLE = 0.02
DEFERRED = (
    "they separate once other modes are ruled out, so they are left to a later round. With "
    "--budget, the search tries harder to do it in one"
)


def why_open(problem: Problem, pair: Pair, ratio: float | None, relates: bool) -> str:
    """`ratio` is the most that a rough model put the two apart under any safe manoeuvre, where 1
    is just enough."""
    if reason := inherent(problem, pair):
        return f"they are truly alike, since {reason}"
    if not relates:
        return (
            "their boxes always overlapped, perhaps only because boxes grow too wide. Without "
            "--feedback, --method auto also tries tighter sets"
        )
    if ratio is None:
        return "the search found no safe manoeuvre to try, for lack of room or of time to search"
    if ratio < _INDISTINGUISHABLE:
        return "they looked truly alike under every manoeuvre tried: add a sensor, or merge them"
    if ratio < 1:
        return (
            f"there is too little room or time. The best safe manoeuvre found made {ratio:.0%} of "
            "the difference needed: allow more steps, larger inputs or more room"
        )
    return (
        "a manoeuvre seems to tell them apart, but the proved sets grew too wide, or it does not "
        "also serve the other pairs. Narrow the widest ranges, or let a later round do it"
    )


def inherent(problem: Problem, pair: Pair) -> str:
    """Says why no input at all can separate the two, or "" if one might."""
    first, second = (problem.modes[name] for name in pair)
    if first.outputs != second.outputs:
        return ""
    relevant = names_in(first.outputs.values())
    relevant |= depended_on(first.dynamics, relevant) | {problem.further_delay}
    if any(
        first.dynamics[state] is not second.dynamics[state]
        for state in relevant & first.dynamics.keys()
    ):
        return ""
    mine, theirs = ({**mode.parameters, **mode.disturbances} for mode in (first, second))
    shared = {
        name: (max(mine[name][0], theirs[name][0]), min(mine[name][1], theirs[name][1]))
        for name in mine
        if name in relevant and mine[name] != theirs[name]
    }
    if not shared:
        return "nothing in which they differ reaches an output: add a sensor, or merge them"
    if all(low <= high for low, high in shared.values()):
        example = ", ".join(
            f"{name} = {(low + high) / 2:.3g}" for name, (low, high) in shared.items()
        )
        return f"a robot with {example} belongs to both: make their ranges disjoint"
    return ""
