"""Traces that drive a link."""

import pytest

from slnc.controller import Emulation, InputError
from slnc.controller.emulation.traces import MAX_STEPS, read_trace

CLEAN = "time,bw,delay,loss\n0,10,5,\n0.5,2.5,,1\n1.5,0,,\n"
STEPS = [(0, {"bw": 10, "delay": 5}), (0.5, {"bw": 2.5, "loss": 1}), (1.5, {"bw": 0})]


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
        return tmp_path / "trace.csv"

    return write


def steps_of(path):
    return [(step.seconds, step.settings) for step in read_trace(path).steps]


def changes(emulation, *keys):
    events = list(emulation.events(timeout=0))
    return [(round(event.time - events[0].time, 6), *(event.settings[key] for key in keys)) for event in events]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "An LTE uplink\n\n" + CLEAN + ",,,\n",
        "Time (ms),Bandwidth (kbit/s),delay_s,Loss [%]\n0,10000,0.005,\n500,2500,,1\n1500,0,,\n",
        "time,bw,delay,loss\nms,Mbit/s,ms,%\n0,10,5,\n500,2.5,,1\n1500,0,,\n",
        "time,bw,delay,loss\n0s,10Mbps,5ms,\n500 ms,2500kbit,,1%\n1.5,0,,\n",
        ",time,bw,delay,loss\n0,0.0,10.0,5.0,\n1,0.5,2.5,,1.0\n2,1.5,0.0,,\n",
    ],
)
def test_a_table_is_read_however_it_was_saved(text, written):
    assert steps_of(written(text)) == STEPS


def test_a_column_that_is_no_setting_is_named(written):
    with pytest.warns(UserWarning, match='"Remarks" is no link setting, and is left out'):
        assert steps_of(written("time,Remarks,bw\n0,in a tunnel,2\n")) == [(0, {"bw": 2})]


def test_a_mahimahi_trace_gives_each_tenth_of_a_second_its_mean(written):
    times = [*range(1, 101), *range(102, 201, 2), *range(202, 301, 2), 500]
    trace = read_trace(written("".join(f"{time}\r\n" for time in times), "utf-16"))
    assert [(step.seconds, step.settings["bw"]) for step in trace.steps] == [(0, 12), (0.1, 6), (0.3, 0), (0.4, 0.12)]
    assert trace.period == 0.5
    assert steps_of(written("1\n")) == [(0, {"bw": 12})] and steps_of(written("2\n2\n3\n")) == [(0, {"bw": 12})]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "it is empty"),
        ("time,bw\n", "no rows"),
        ("0,10\n1,5\n", 'no header with "time"'),
        ("time,bw,dealy\n0,1,2\n", 'did you mean "delay"'),
        ("time,speed\n0,1\n", "no column is a link setting"),
        ("time,bw\n#DIV/0!,1\n1,2\n", "line 2 has the spreadsheet's error #DIV/0!"),
        ("time,bw,bandwidth\n0,1,2\n", "two columns for bw"),
        ("time,bw (furlongs)\n0,1\n", "no unit of bw"),
        ("time,bw\n0,1,2\n", "line 2: it has 3 cells"),
        ("time,bw\n1,1\n0,2\n", "line 3 goes back in time"),
        ("time,bw\n-1,1\n", "line 2: the time is in seconds"),
        ("time,bw\n0,1\n,2\n", "line 3: it has no time"),
        ("time,bw\n0,fast\n", "line 2: bw must be"),
        ("time,state\n0,off\n", "up or down"),
        ("time;bw\n0;1,500\n", 'line 2: "1,500" can be read in two ways'),
        ("time;bw\n0,5;1.500\n", 'line 2: "1.500" can be read in two ways'),
        ("5\n3\n", "line 2 goes back in time"),
        ("5\n6.5\n", "line 2 is"),
        ("0\n", "must end after 0 ms"),
        ("999999999\n", "limit"),
        ("time,bw\n" + "0,1\n" * (MAX_STEPS + 1), "limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_trace_is_refused_with_its_line(text, complaint, written):
    with pytest.raises(InputError, match=r"the trace .*trace\.csv") as error:
        read_trace(written(text))
    assert complaint in str(error.value)


def test_each_step_comes_at_its_time_and_a_bandwidth_of_0_is_an_outage(written):
    with Emulation("butterfly", backend="sim") as emulation:
        emulation.sleep(7)
        assert emulation.link("e1", trace=written(CLEAN + "2,4,,0\n"))["trace"] == "trace.csv"
        emulation.sleep(5)
        assert changes(emulation, "bw", "up", "loss", "delay", "trace") == [
            (0, 10, True, 0, 5, "trace.csv"),
            (0.5, 2.5, True, 1, 5, "trace.csv"),
            (1.5, 2.5, False, 1, 5, "trace.csv"),
            (2, 4, True, 0, 5, None),
        ]


def test_a_mahimahi_trace_repeats_until_it_is_lifted(written):
    with Emulation("butterfly", backend="sim") as emulation:
        emulation.link("all", trace=written("0\n100\n300\n"))
        emulation.sleep(0.45)
        emulation.link("e1", trace=0)
        emulation.sleep(0.1)
        of_each = changes(emulation, "id", "bw", "up", "trace")
    on_e1 = [(seconds, bw, up) for seconds, edge, bw, up, _ in of_each if edge == "e1"]
    assert on_e1[:5] == [(0, 0.24, True), (0.1, 0.24, False), (0.2, 0.12, True), (0.3, 0.24, True), (0.4, 0.24, False)]
    assert on_e1[-1] == (0.45, 0.24, True) and of_each[-1] == (0.5, "e9", 0.12, True, "trace.csv")


def test_a_trace_does_not_join_a_link_that_the_user_has_cut(written):
    with Emulation("butterfly", backend="sim") as emulation:
        emulation.link("e1", trace=written("time,bw\n0,5\n1,0\n2,5\n3,0\n4,5\n"))
        emulation.sleep(1.5)
        emulation.link("e1", up=False)
        emulation.sleep(5)
        assert not emulation.link("e1")["up"]
        with pytest.raises(InputError, match="--repair 10"):
            emulation.link("e1", trace=written("time,repair\n5,10\n"))


def test_a_trace_holds_real_traffic_to_its_bandwidth_and_stops_it_in_an_outage(backend, written):
    def frames():
        return emulation.status()["edges"]["e1"]["frames"]

    with Emulation("butterfly", backend=backend) as emulation:
        started = emulation.now()
        emulation.link("e1", trace=written("time,bw\n0,1.2\n1,0\n2,24\n"))
        emulation.generate(30)
        events = emulation.events(timeout=20)
        next(event for event in events if not event.up)
        assert 0 < frames() <= 100 * (emulation.now() - started) + 20  # of 1,514 bytes each
        in_the_outage = frames()
        next(event for event in events if event.up)
        emulation.sleep(1.5)
        assert frames() > in_the_outage + 200
        emulation.generate(0)
