"""Keeps what a judge has seen in bounded memory, so that `sizes.py` can judge it again."""

from dataclasses import dataclass, field, replace

import numpy as np

from afd_ros.engines.general.reach.set_filter import SetFilter
from afd_ros.engines.general.reach.set_filter_kernel import Events

_WINDOW = 6000  # events. A long log keeps its first window and its last two


@dataclass
class Window:
    """Holds a part of the log, and the filter as it stood at `begins`.

    That filter encloses each mode's true state, so a window can be judged without those before it.
    """

    set_filter: SetFilter
    begins: float
    chunks: list[Events] = field(default_factory=list)
    count: int = 0  # of events; in a snapshot, the chunks may have grown beyond it

    def after(self, time: float) -> tuple[SetFilter, Events] | None:
        """Returns a filter that has run up to `time`, and the events that start later, if any."""
        by_field = zip(*self.chunks[:], strict=True)  # a copy, as another thread may be adding
        events = Events(*(np.concatenate(parts)[: self.count] for parts in by_field))
        starts = self.begins + events.seconds.cumsum() - events.seconds
        if (early := int((starts <= time).sum())) == len(starts):
            return None
        set_filter = self.set_filter.fork()
        if early:
            set_filter.run(Events(*(part[:early] for part in events)))
        return set_filter, Events(*(part[early:] for part in events))


class EventLog:
    def __init__(self) -> None:
        self._windows: list[Window] = []

    def add(self, set_filter: SetFilter, begins: float, events: Events, pin_first: bool) -> None:
        """Keeps the events that the filter is about to run. A monitor pins only after a fault."""
        if not self._windows or self._windows[-1].count >= _WINDOW:
            self._windows.append(Window(set_filter.fork(), begins))
            del self._windows[1 if pin_first else 0 : -2]
        self._windows[-1].chunks.append(events)
        self._windows[-1].count += len(events.seconds)

    def snapshot(self) -> list[Window]:
        """Returns the log as it is now, whatever is added later. It copies no events."""
        return [replace(window) for window in self._windows]
