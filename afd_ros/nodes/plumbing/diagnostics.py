"""Publishes what the nodes tell /diagnostics."""

from collections.abc import Callable, Iterable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from afd_ros import msg
from afd_ros.nodes.plumbing.messages import verdict_of
from afd_ros.nodes.plumbing.problem_node import ProblemNode, to_stamp
from afd_ros.problem.catalogue import FAMILIES, Families
from afd_ros.problem.finding import gross_families
from afd_ros.problem.model import NOMINAL
from afd_ros.views.words import span

OK, WARN, ERROR, STALE = (
    getattr(DiagnosticStatus, name) for name in ("OK", "WARN", "ERROR", "STALE")
)
Finding = tuple[str, bytes, str, dict[str, str]]  # a name, a level, a fixed summary, and values


def report(node: ProblemNode, findings: Callable[[], Iterable[Finding]]) -> Callable[[], None]:
    """Publishes `findings` once a second. Returns a function that publishes at once."""
    publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def publish() -> None:
        array = DiagnosticArray()
        array.header.stamp = to_stamp(node.now())
        array.status = [
            DiagnosticStatus(
                name=f"{node.get_fully_qualified_name().lstrip('/')}: {name}",
                level=level,
                message=summary,
                hardware_id=node.problem.source,
                values=[KeyValue(key=key, value=value) for key, value in values.items()],
            )
            for name, level, summary, values in findings()
        ]
        publisher.publish(array)

    node.every(1.0, publish)
    return publish


def verdict_finding(name: str, verdict: msg.Verdict, families: Families = FAMILIES) -> Finding:
    values = {"status": verdict.status, "consistent": ", ".join(verdict.consistent)}
    values |= {"reason": verdict.reason, "detail": verdict.detail}
    values |= {f"{s.mode}: {s.parameter}": span(s.lower, s.upper) for s in verdict.sizes}
    if not verdict.status:
        return name, STALE, "No verdict yet", values
    if verdict.status == msg.Verdict.ABORTED:
        return name, WARN, "Test aborted", values
    if NOMINAL not in verdict.consistent:
        return name, ERROR, "Fault" if verdict.consistent else "Unexplained", values
    if verdict.status == msg.Verdict.AMBIGUOUS:
        return name, WARN, "Ambiguous", values
    if verdict.status == msg.Verdict.ISOLATED and (
        gross := gross_families(verdict_of(verdict), families)
    ):
        return name, WARN, "Undecided", {**values, "not ruled out": ", ".join(gross)}
    return name, OK, "Nominal fits", values
