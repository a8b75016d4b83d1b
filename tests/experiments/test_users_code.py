"""Policies, relays, traces and programs in scenarios, and what a log folder keeps of them."""

import json
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pandas
import pytest
from helpers import ROOT, need, unavailable

from slnc.controller import run_scenario, write_report
from slnc.controller.backends.mininet.preflight import tun_failure
from slnc.controller.experiments.program_output import figures_in

BASE = 'topology = "butterfly"\nseconds = 1\n'
SIM = BASE + 'backend = "sim"\ntraffic = { mbit = 2 }\n'
PING = 'exec = { node = "s", command = "ping t1" }\n'


def run(folder, text):
    (folder / "scenario.toml").write_text(text)
    return run_scenario(folder / "scenario.toml", folder / "out")


def table(folder, name):
    return pandas.read_csv(folder / "tables" / f"{name}.csv")


@pytest.fixture
def tun():
    if failure := tun_failure():
        unavailable(failure)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('policy = "gone.py:step"', "policy: there is no file"),
        ('policy = "mine.py"', "name a file and a function"),
        ('policy = "mine.py:stpe"', 'has no "stpe"'),
        ('policy = "broken.py:step"', "ZeroDivisionError"),
        ('policy = "broken.py:step"\nrepeats = 2', "ZeroDivisionError"),
        ('relays = { t1 = "mine.py:step" }', '"t1" is a sink'),
        ('events = [{ at = 0, link = { edge = "e1", trace = "mine.py" } }]', "link: trace: the trace"),
        (PING + 'backend = "sim"', "exec: a program needs a real host"),
        ('exec = { node = "x", command = "true" }', 'exec: node: unknown node "x"'),
        ('exec = { node = "s" }', "exec: command: must be something like"),
        ('exec = { node = "s", command = "" }', "exec: command: must be something like"),
        ('exec = { node = "s", command = "ping t1 | tail" }', '"|" needs a shell'),
        ('exec = { node = "s", command = "echo \'" }', "quotation mark is not closed"),
        ('exec = { node = "s", command = "true", name = "../x" }', "cannot name a column"),
        ('exec = [{ node = "s", command = "a", name = "x" }, { node = "s", command = "b", name = "x" }]', "another"),
        (PING + 'expect = { "pong.loss" = { max = 0 } }', 'no program is called "pong"'),
        (PING + "expect = { ping.loss = 0 }", "ping.loss: must be something like { min = 10 } or { max"),
        (PING + "expect = { ping.loss = { min = 2, max = 1 } }", "min is above max"),
        ("expect = { deliverd = 1 }", 'unknown key "deliverd"'),
        ('files = ["/etc/hostname"]', "outside the scenario's folder"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(cli, tmp_path, text, phrase):
    (tmp_path / "mine.py").write_text("def step(emulation, now): pass")
    (tmp_path / "broken.py").write_text("step = 1 / 0")
    (tmp_path / "bad.toml").write_text(BASE + text)
    outcome = cli.here("run", "bad.toml")
    assert outcome.status == 2 and phrase in outcome.err
    assert not (tmp_path / "slnc-logs").exists()


def test_a_policy_is_called_ten_times_a_second_after_that_moments_events(tmp_path):
    (tmp_path / "mine.py").write_text(f"""
def step(emulation, now):
    with open({str(tmp_path / "calls")!r}, "a") as calls:
        print(now, emulation.status()["level"], file=calls)
    if now == 0.7:
        emulation.link("e1", delay=3)
""")
    summary = run(tmp_path, SIM + 'policy = "mine.py:step"\nevents = [{ at = 0.5, switch = { level = 0 } }]')
    calls = [f"{tenths / 10} {int(tenths < 5)}" for tenths in range(10)]
    assert summary["passed"] and (tmp_path / "calls").read_text().splitlines() == calls
    events = table(tmp_path / "out", "events")
    assert events[events.kind == "policy"].values.tolist() == [[0.7, "policy", "link('e1', delay=3)"]]
    assert "The policy mine.py:step called link(" in Path(summary["report"]).read_text()


def test_a_policy_that_raises_fails_the_run_with_the_users_own_traceback(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def step(emulation, now):\n    if now > 0.25:\n        {}['<gone>']\n")
    (tmp_path / "one.toml").write_text(SIM + 'policy = "mine.py:step"')
    outcome = cli.here("run", "one.toml", "--log-dir", "out")
    assert outcome.status == 1 and "the policy failed at 0.3 s" in outcome.err
    assert 'mine.py", line 3, in step' in outcome.err and outcome.err.count('File "') == 1
    page = (tmp_path / "out/report.html").read_text()
    assert "The run failed: the policy failed" in page and "&lt;gone&gt;" in page


def test_a_relay_that_raises_fails_its_run_of_a_sweep_and_no_other(tmp_path):
    relays = "def honest(generation, inputs, outputs):\n    return outputs\ndef faulty(*_):\n    return 1 / 0\n"
    (tmp_path / "mine.py").write_text(relays)
    vary = 'vary = { relay = ["mine.py:faulty", "mine.py:honest"] }'
    faulty, _, honest, _ = run(tmp_path, SIM + 'relays = { v3 = "$relay" }\n' + vary)["runs"]
    assert faulty["status"] == "failed" and "v3" in faulty["error"] and "ZeroDivisionError" in faulty["error"]
    assert (honest["status"], honest["delivered"]) == ("ok", 1) and "own relay ran on v3" in honest["warnings"]
    assert not write_report(tmp_path / "out" / faulty["log_dir"])["passed"]


@pytest.mark.parametrize("sweep", ["", "repeats = 2"])
def test_a_log_folder_repeats_its_run_without_the_originals_and_a_report_runs_none_of_them(tmp_path, sweep):
    (work := tmp_path / "work/scenarios").mkdir(parents=True)
    marker = tmp_path / "ran"
    (work / "helper.py").write_text(f"open({str(marker)!r}, 'w').close()\ncalls = []")
    (work / "mine.py").write_text("""
import helper
def step(emulation, now):
    helper.calls.append(now)
    if len(helper.calls) == 8:
        emulation.switch(level=0)
def relay(generation, inputs, outputs):
    return {} if generation % 10 == 0 else outputs
""")
    (work.parent / "trace.csv").write_text("time,bw\n0,5\n0.2,0\n0.6,5\n")
    (work / "one.toml").write_text(f"""{SIM}{sweep}
        policy = "mine.py:step"
        relays = {{ v3 = "mine.py:relay" }}
        events = [{{ at = 0, link = {{ edge = "e3", trace = "../trace.csv" }} }}]
    """)
    first = run_scenario(work / "one.toml", tmp_path / "first")
    shutil.rmtree(work.parent)
    marker.unlink()
    folders = [tmp_path / "first" / row["log_dir"] for row in first["runs"][::2]] if sweep else [tmp_path / "first"]
    write_report(tmp_path / "first")
    for folder in folders:
        summary = write_report(folder)
        assert list(summary["relays"]) == ["v3"] and {row["level"] for row in summary["modes"]} == {0, 1}
        assert summary["outages"][0]["after"] == "e3 down"
    assert not marker.exists()

    second = run_scenario(tmp_path / "first", tmp_path / "second")
    results = "runs" if sweep else "delivery"
    assert marker.exists() and second[results] == first[results]
    run = json.loads((folders[0] / "run.json").read_text())
    assert run["backend"] == "sim" and platform.release() in run["kernel"] and run["processor"]
    if (ROOT / ".git").exists() and run["commit"]:
        assert run["commit"] == subprocess.check_output(["git", "-C", ROOT, "rev-parse", "HEAD"], text=True).strip()


def test_example_raise_level(tmp_path, backend):
    summary = run_scenario(ROOT / "examples/raise-level.toml", tmp_path, backend=backend)
    assert summary["passed"], summary
    assert [(tap["level"], tap["leaked"]) for tap in summary["taps"]] == [(0, 1), (1, 0)]
    events = table(tmp_path, "events")
    assert list(events[events.kind == "policy"].detail) == ["switch(rate=2, level=1)"]


# Programs

IPERF3 = {"start": {}, "intervals": []}
PINGED = "4 packets transmitted, 3 received, +1 errors, 25% packet loss\nrtt min/avg/max/mdev = 0.1/0.2/0.4/0.0 ms\n"


@pytest.mark.parametrize(
    ("output", "figures"),
    [
        (PINGED, {"sent": 4, "received": 3, "loss": 25, "rtt_ms": 0.2, "rtt_min_ms": 0.1, "rtt_max_ms": 0.4}),
        ('{"a": 1, "b": "x"}\nnoise {\n{"broken\n{\n "a": 2.5,\n "c": NaN, "d": {"e": 1}\n}', {"a": 2.5, "b": "x"}),
        (json.dumps(IPERF3 | {"end": {"sum_received": {"bytes": 0, "bits_per_second": 0}}, "error": "interrupt"}), {}),
        (
            json.dumps(IPERF3 | {"end": {"sum": {"bytes": 9, "bits_per_second": 2e6, "lost_percent": 5}}}, indent=1),
            {"mbit": 2, "bytes": 9, "loss": 5},
        ),
    ],
)
def test_the_figures_in_a_programs_output(output, figures):
    assert figures_in(output) == figures


@pytest.mark.mininet
def test_programs_give_figures_end_with_the_run_and_fail_it_if_they_fail(tun, tmp_path):
    need("ping")
    (tmp_path / "count.py").write_text("import json\nprint(json.dumps({'letters': len(open('data.txt').read())}))")
    (tmp_path / "data.txt").write_text("abc")
    summary = run(
        tmp_path,
        f"""{BASE}
        files = ["data.txt"]
        exec = [{{ node = "s", command = "ping -i 0.2 t1" }},
                {{ node = "v3", command = [{json.dumps(sys.executable)}, "count.py"], name = "count" }},
                {{ node = "t1", command = ["sh", "-c", "trap '' INT; sleep 100"], name = "server" }},
                {{ node = "t2", command = ["sh", "-c", "echo no luck >&2; exit 3"], name = "faulty" }}]
        [expect]
        ping.received = {{ min = 2 }}
        count.letters = {{ max = 2 }}
        "count.words" = {{ min = 0 }}
        """,
    )
    (error,) = summary["errors"]
    assert not summary["passed"] and error.startswith(
        "the program faulty on t2 failed: its exit status was 3 (no luck)"
    )
    assert summary["figures"]["count.letters"] == 3
    assert [row["met"] for row in summary["expectations"]] == [True, False, False]
    assert "10.211.0.2" in (tmp_path / "out/programs/ping.out").read_text()
    assert table(tmp_path / "out", "programs").to_seconds.max() < 10


@pytest.mark.mininet
def test_example_tcp_against_level(tun, tmp_path):
    """Shorter, and once."""
    need("iperf3")
    shutil.copy(ROOT / "examples/paper-network.toml", tmp_path)
    text = (ROOT / "examples/sweep-tcp-against-level.toml").read_text()
    for long, short in (("seconds = 6", "seconds = 3"), ("time 4", "time 1"), ("repeats = 3", ""), ("0, 1, 2", "0, 2")):
        assert long in text
        text = text.replace(long, short)
    summary = run(tmp_path, text.replace("min = 5", "min = 0.1"))
    assert summary["passed"], summary["errors"]
    fast, slow = table(tmp_path / "out", "points")["tcp.mbit"]
    assert slow < 10 and slow < fast < 30
    assert (tmp_path / "out/figures/tcp.mbit.svg").exists()
