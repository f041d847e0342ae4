import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from afd_ros import InputError
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Measured, Selection, Sent
from support.problems import CART, cart, json_lines

CLEAN = "time,v,seen\n0,1,0.0\n0.5,1,\n1.25,-0.5,1.25\n"
EVENTS = [
    Sent(0, [1]),
    Measured(0, [0]),
    Sent(0.5, [1]),
    Sent(1.25, [-0.5]),
    Measured(1.25, [1.25]),
]
PROBLEM = cart()


def events(tmp_path, data, **selection):
    (path := tmp_path / "log.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return [list(run.events) for run in read_runs(path, PROBLEM, Selection(**selection))]


def with_times(*times, heading="time"):
    return "{},v,seen\n{},1,0.0\n{},1,\n{},-0.5,1.25\n".format(heading, *times)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("Prüfung 3\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        'time,v,seen\n0,1,"0,0"\n"0,5",1,\n"1,25","-0,5","1,25"\n',
        "Log of time and v\n# time, v and more\n\n"
        + CLEAN.replace("\n0.5,1", "\n\n,,\n# a pause\n0.5,1"),
        "# " + CLEAN,
        CLEAN.replace("time,v,seen", " Time (s) , V [m/s],SEEN"),
        CLEAN.replace("time,v,seen", "timestamp,cmd_v,pose_seen"),
        CLEAN.replace("1,\n", "1,NaN\n").replace("-0.5", "\u22125E-1"),
        "seen,note,v,time\n0,a,1,0\n,b,1,0.5\n1.25,c,-0.5,1.25",
        CLEAN + "1.5,1",
        with_times("1760000000.000000001", "1760000000.500000001", "1760000001.250000001"),
        with_times(1760000000000000001, 1760000000500000001, 1760000001250000001),
        with_times(1760000000000, 1760000000500, 1760000001250),
        with_times(0, 500000000, 1250000000, heading="time (ns)"),
        with_times("2026-01-31T23:59:59Z", "2026-01-31 23:59:59.5", "2026-02-01T01:00:00.25+01:00"),
    ],
)
def test_tables_as_people_save_them_mean_the_same(tmp_path, data):
    assert events(tmp_path, data) == [EVENTS]


@pytest.mark.parametrize(
    ("data", "line", "advice"),
    [
        ("", 1, "no header"),
        ("time,v,seen\n", 1, "no rows"),
        (CLEAN.replace("seen", "sene"), 1, "Did you mean 'sene'"),
        (CLEAN.replace("seen", "seen (cm)"), 1, "is in cm"),
        (CLEAN.replace("v,", "v,seen,"), 1, "several columns"),
        (CLEAN.replace("-0.5", "fast"), 4, "'fast' is not a number"),
        (CLEAN.replace("-0.5", "-0,5"), 4, "decimals with a point"),
        (CLEAN.replace("-0.5", '"1,234"'), 4, "one decimal mark"),
        (CLEAN.replace("0.5,1,", "0.5,1"), 3, "fewer cells"),
        (CLEAN.replace("\n0,", "\n#REF!,"), 2, "not a number"),
        (CLEAN + "1,0,0\n", 5, "time goes back"),
        (CLEAN + '2,"0,0\n', 5, "quotes"),
        (with_times(0, 500000000, 1250000000), 3, r"time \(ns\)"),
        (with_times("01/02/2026 10:00", 1, 2), 2, "ISO 8601"),
    ],
)
def test_mistakes_name_the_line_and_the_cause(tmp_path, data, line, advice):
    with pytest.raises(InputError, match=rf"log.csv:{line}: .*{advice}"):
        events(tmp_path, data)


def test_columns_windows_and_runs(tmp_path):
    renamed = CLEAN.replace("time,v,seen", "clock,throttle,odo")
    assert events(tmp_path, renamed, columns={"time": "clock", "v": "throttle", "seen": "odo"}) == [
        EVENTS
    ]
    assert events(tmp_path, CLEAN, begin=1.0) == [[Sent(1.0, [1]), *EVENTS[3:]]]
    assert events(tmp_path, CLEAN, end=1.0) == [EVENTS[:3]]
    rows = CLEAN.splitlines()
    many = "\n".join(
        [f"{rows[0]},trial_id", *(f"{row},{trial}" for trial in "abc" for row in rows[1:])]
    )
    assert events(tmp_path, many) == [EVENTS] * 3
    assert events(tmp_path, many, where={"trial_id": ("a", "c")}) == [EVENTS] * 2


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.binary(max_size=4) | st.text(',;\t\n"#:.-+eE9T ', max_size=9).map(str.encode),
)
def test_fuzzed_tables(tmp_path, at, cut, inserted):
    try:
        runs = events(tmp_path, CLEAN.encode()[:at] + inserted + CLEAN.encode()[at + cut :])
    except InputError as error:
        assert "log.csv:" in str(error)
    else:
        assert all([e.time for e in run] == sorted(e.time for e in run) for run in runs)


def test_replay_gives_one_verdict_each_in_order_and_expect_sets_the_status(afd, tmp_path):
    tables = {"cart.yaml": CART, "good.csv": CLEAN, "weak.csv": CLEAN.replace(",1.25\n", ",0.6\n")}
    tables |= {"still.csv": "time,v,seen\n0,0,0\n1,0,0\n", "bare.csv": "time,v,seen\n0,1,\n1,1,\n"}
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    problem, good, weak, still, bare = (tmp_path / name for name in tables)
    status, printed, _ = afd("replay", problem, weak, good, "--json")
    assert (status, [line["consistent"] for line in json_lines(printed)]) == (
        0,
        [["weak"], ["nominal"]],
    )
    expecting = [
        (good, "nominal"),
        (weak, "weak"),
        (weak, "nominal"),
        (still, "nominal"),
        (still, "weak"),
        (good, "typo"),
    ]
    assert [afd("replay", problem, path, "--expect", mode)[0] for path, mode in expecting] == [
        0,
        0,
        1,
        1,
        1,
        2,
    ]
    status, printed, said = afd("replay", problem, bare)
    assert (status, printed) == (2, "")
    assert "too little to judge" in said
