"""Reads a Go2's low-level data from a bag: our own recording of it, or `unitree_go/LowState`."""

import math
from collections.abc import Iterator

from afd_ros.hardware.low_state import (
    LOW_STATE,
    OWN_MESSAGE,
    TIME,
    LegSamples,
    LowStates,
    samples_of,
)
from afd_ros.hardware.stamps import from_stamp
from afd_ros.recordings.bags.bag import STEP_BACK, Bag
from afd_ros.recordings.bags.topic_matching import robot_topics

_LATEST = 1.0  # seconds by which a recorder may get a sample after it was taken


def leg_topics(bag: Bag, command: str) -> list[str]:
    """Lists the topic, if any, with the low-level data of the robot that takes `command`."""
    topics = robot_topics(bag, [OWN_MESSAGE], command) or robot_topics(bag, [LOW_STATE], command)
    return sorted(topics, key=len)[:1]  # lf/lowstate is a slow copy of lowstate


def leg_samples(
    bag: Bag, topics: list[str], start: int, begin: float, end: float
) -> Iterator[LegSamples]:
    """Yields the samples between two times, which like their own are seconds after `start`.

    Our own messages' stamps count unless they are on another clock than the recorder's. It ends
    where that clock was set back, since what follows may be of any time.
    """
    states, last = LowStates(), -math.inf
    for topic, recorded, data in bag.records(topics) if topics else ():
        if recorded < last - STEP_BACK:
            return
        arrival = (recorded - start) / 1e9
        last = recorded if arrival >= begin else last
        if not begin <= arrival <= end + _LATEST or (message := bag.decode(topic, data)) is None:
            continue
        if topic.type == LOW_STATE:
            samples = states.read(arrival, [message])
        elif own := samples_of(message):
            time = (from_stamp(message.header.stamp) - start) / 1e9
            samples = own.later_by(time if abs(time - arrival) < _LATEST else arrival)
        else:
            continue
        times = samples.rows[:, TIME]
        if len(rows := samples.rows[(begin <= times) & (times <= end)]):
            yield samples._replace(rows=rows)
