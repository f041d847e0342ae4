"""A sample that is read straight from a message's bytes is what rosbags decodes from them."""

import contextlib
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from afd_ros.hardware.samples import SAMPLED, sample_in, sample_of
from support.bags import ODOMETRY, POSE, Messages

MAKE = Messages()


def filled(kind, rng, names):
    """Every number differs, so that no field can pass for another."""
    fields = []
    for name, (_, inner) in MAKE.store.fielddefs[kind][1]:
        if isinstance(inner, str):
            fields.append(filled(inner, rng, names))
        elif name.endswith("covariance"):
            fields.append(np.append(rng.choice([-1.0, 0.5]), rng.normal(size=inner[1] - 1)))
        elif name.endswith("frame_id"):
            fields.append(names[name != "frame_id"])
        else:
            fields.append(int(rng.integers(10**9)) if name.endswith("sec") else rng.normal())
    return MAKE.store.types[kind](*fields)


kinds, seeds = st.sampled_from(sorted(SAMPLED)), st.integers(0, 2**32)
names = st.tuples(*[st.text("ab/é", max_size=17)] * 2)


@given(kinds, seeds, names)
def test_the_bytes_give_what_the_message_does(kind, seed, names):
    message = filled(kind, np.random.default_rng(seed), names)
    found = sample_in(MAKE.store.serialize_cdr(message, kind), kind)
    np.testing.assert_equal(tuple(found), tuple(sample_of(message, kind)))
    assert found.child_frame == (names[1] if kind == ODOMETRY else "")
    assert sample_in(MAKE.store.serialize_cdr(message, kind, little_endian=False), kind) is None


@given(kinds, seeds, names)
def test_damaged_bytes_give_nothing_or_what_rosbags_makes_of_them(kind, seed, names):
    rng = np.random.default_rng(seed)
    whole = bytes(MAKE.store.serialize_cdr(filled(kind, rng, names), kind))
    assert not any(sample_in(whole[:length], kind) for length in range(len(whole)))
    assert not any(sample_in(cell, kind) for cell in (7, "text", None))
    for place in range(48):
        data, expected = whole[:place] + rng.bytes(1) + whole[place + 1 :], ()
        with contextlib.suppress(Exception):
            expected = sample_of(MAKE.store.deserialize_cdr(data, kind), kind)
        if found := sample_in(data, kind):
            np.testing.assert_equal(tuple(found), tuple(expected))


def test_an_exported_pose_with_rates_beside_it_is_still_a_pose():
    message = MAKE.pose(POSE, 5, 1.0, 2.0, 0.0)
    exported = SimpleNamespace(**vars(message), angular_velocity=MAKE.twist(0, 3).angular)
    assert sample_of(exported, POSE).values == (1, 2, 0, 0, 0, 0, 1)
