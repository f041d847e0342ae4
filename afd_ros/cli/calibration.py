"""`afd calibrate`."""

import math
from argparse import Namespace

from afd_ros.cli import output
from afd_ros.cli.recordings import selection_of
from afd_ros.problem.files import write_atomically
from afd_ros.views.terminal import progress


def calibrate(arguments: Namespace) -> None:
    output.protect(arguments.recordings, arguments.output)
    selection, hold = selection_of(arguments), arguments.hold or math.inf
    with progress(f"Fitting {arguments.recordings[0]}"):
        from afd_ros.calibration.calibrate import calibrate as fit

        given = arguments.track, arguments.space and tuple(arguments.space), arguments.radius
        found = fit(arguments.recordings, arguments.like, selection, arguments.margin, hold, *given)
    write_atomically(arguments.output, found.text)
    print(*found.summary, sep="\n")
    edit = "any obstacles" if arguments.space and arguments.radius else "your robot's size and room"
    print(f"Wrote {arguments.output}. Put {edit} under `safety`, then run `afd plan` on it.")
