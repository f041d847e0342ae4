"""What a judge has seen, kept in bounded memory so that `sizes.py` can judge it again."""

from dataclasses import dataclass, field, replace

import numpy as np

from afd_ros.reach.follower import Follower
from afd_ros.reach.tracking import Events

_WINDOW = 6000  # events. A long log keeps its first window and its last two


@dataclass
class Window:
    """A part of the log, and the follower as it stood at `begins`. That follower encloses each
    mode's true state, so a window can be judged without those before it."""

    follower: Follower
    begins: float
    chunks: list[Events] = field(default_factory=list)
    count: int = 0  # of events; in a snapshot, the chunks may have grown beyond it

    def after(self, time: float) -> tuple[Follower, Events] | None:
        """The events that start after `time`, if any, and a follower that has run the others."""
        by_field = zip(*self.chunks[:], strict=True)  # a copy, as another thread may be adding
        events = Events(*(np.concatenate(parts)[: self.count] for parts in by_field))
        starts = self.begins + events.seconds.cumsum() - events.seconds
        if (early := int((starts <= time).sum())) == len(starts):
            return None
        follower = self.follower.fork()
        if early:
            follower.run(Events(*(part[:early] for part in events)))
        return follower, Events(*(part[early:] for part in events))


class Log:
    def __init__(self) -> None:
        self._windows: list[Window] = []

    def add(self, follower: Follower, begins: float, events: Events, pin_first: bool) -> None:
        """`follower` is about to run `events`. A monitor pins a window only once it has a fault."""
        if not self._windows or self._windows[-1].count >= _WINDOW:
            self._windows.append(Window(follower.fork(), begins))
            del self._windows[1 if pin_first else 0 : -2]
        self._windows[-1].chunks.append(events)
        self._windows[-1].count += len(events.seconds)

    def snapshot(self) -> list[Window]:
        """The log as it is now, whatever is added later. It copies no events."""
        return [replace(window) for window in self._windows]
