"""What the measurements say."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Rejection:
    """At `time`, `output` read `measured`, and `mode` allows only `lower` to `upper`."""

    mode: str
    time: float
    output: str
    measured: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Verdict:
    """The modes that still fit, in the file's order, and why each of the others does not."""

    consistent: tuple[str, ...]
    rejections: tuple[Rejection, ...] = ()

    @property
    def status(self) -> str:
        return {0: "unexplained", 1: "isolated"}.get(len(self.consistent), "ambiguous")

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "consistent": list(self.consistent),
            "rejections": [asdict(rejection) for rejection in self.rejections],
        }
