"""Defines the usual headings of speeds, both commanded and measured."""

from collections.abc import Iterable

from afd_ros.recordings.tables.units import Measure

# As `heading` gives them. Each axis's first is the one that messages advise.
AXES = {
    "forward": ("vx", "v", "linearx", "linx", "velx", "linear", "linvel", "speed"),
    "sideways": ("vy", "lineary", "liny", "vely"),
    "turn": ("wz", "w", "angularz", "angz", "angular", "angvel", "omega", "vyaw", "yawrate"),
}
STEERING = ("steering", "steeringangle", "steer", "steerangle", "delta")
MEASURES = {"forward": Measure("m", 1), "sideways": Measure("m", 1), "turn": Measure("rad", 1)}
COMMANDED = ("cmd", "cmdvel", "command", "commanded", "target")
OF_WHEELS = ("odom", "odo", "measured", "meas", "actual")
OF_GYRO = ("imu", "gyro")
OF_SENSORS = (*OF_WHEELS, *OF_GYRO)
ABOUT_Z = ("gz", "wz", "gyroz", "angularvelocityz", "angvelz")  # the gyro's own z
ABOUT_UP = ("yawrate", "rate", "w")


def keys(stems: Iterable[str], words: Iterable[str]) -> list[str]:
    """Joins each stem and word both ways, as in odom_vx and vx_odom."""
    pairs = [(stem, word) for word in words for stem in stems]
    joined = ((s + w, w + s, f"{s}twist{w}", f"{s}twisttwist{w}") for s, w in pairs)
    return list(dict.fromkeys(key for each in joined for key in each))
