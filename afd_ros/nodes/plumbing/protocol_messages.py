"""Converts between the protocol's records and the ROS messages that carry them."""

import numpy as np

from afd_ros import msg
from afd_ros.hardware.stamps import from_stamp
from afd_ros.nodes.plumbing.messages import stamped
from afd_ros.problem.free_space import space_from_json, space_to_json
from afd_ros.problem.plan import Belief
from afd_ros.protocol.messages import Applied, Forecast, Measurement, Offer, Report


def offer_message(offer: Offer, frame: str) -> msg.Plan:
    message = msg.Plan(test=offer.test, bridge=offer.bridge, json=offer.text)
    return stamped(message, offer.stamp, frame)


def offer_of(message: msg.Plan) -> Offer:
    return Offer(message.test, message.bridge, message.json, from_stamp(message.header.stamp))


def applied_message(applied: Applied) -> msg.Sample:
    """Builds the report of one command.

    Inputs are in no frame, so `frame_id` is free to carry the number.
    """
    message = msg.Sample(test=applied.test, values=applied.inputs)
    return stamped(message, applied.stamp, str(applied.number))


def applied_of(message: msg.Sample) -> Applied:
    header = message.header
    number = int(header.frame_id) if header.frame_id.isdecimal() else -1
    return Applied(message.test, from_stamp(header.stamp), message.values.tolist(), number)


def measurement_message(measurement: Measurement, frame: str) -> msg.Sample:
    message = msg.Sample(test=measurement.test, values=measurement.outputs)
    return stamped(message, measurement.stamp, frame)


def measurement_of(message: msg.Sample) -> Measurement:
    return Measurement(message.test, from_stamp(message.header.stamp), message.values.tolist())


def forecast_message(forecast: Forecast) -> msg.Forecast:
    modes, bounds = forecast.belief.modes, forecast.belief.bounds.ravel().tolist()
    test, time = forecast.test, forecast.belief.time or 0.0
    space = space_to_json(forecast.free_space)
    return msg.Forecast(
        test=test, round=forecast.round, modes=modes, bounds=bounds, time=time, free_space=space
    )


def forecast_of(message: msg.Forecast) -> Forecast | None:
    """Reads a forecast, or returns None if it is malformed."""
    modes = tuple(message.modes)
    unknowns, left_over = divmod(len(message.bounds), 2 * len(modes) or 1)
    if left_over or bool(modes) != bool(unknowns):
        return None
    bounds = np.reshape(message.bounds, (len(modes), 2, unknowns))
    belief = Belief(modes, bounds, message.time or None)
    return Forecast(message.test, message.round, belief, space_from_json(message.free_space))


def report_of(message: msg.Verdict) -> Report:
    consistent = tuple(message.consistent)
    return Report(message.test, message.status, consistent, message.reason, message.detail)
