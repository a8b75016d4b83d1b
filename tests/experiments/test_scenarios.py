import csv
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from helpers import DATA, ROOT, SLNC, eventually, udp
from scapy.utils import wrpcap

from slnc.controller import InputError, save_plan
from slnc.controller.experiments import schema
from slnc.controller.experiments.scenario import ScenarioFile, load_scenario
from slnc.controller.progress import silent

GOOD = 'topology = "paper"\nseconds = 2\n'


def rows(folder, name):
    with Path(folder, "tables", f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('topology = "paper"', "seconds must be a number"),
        ("seconds = 1", "topology: must be"),
        ('topology = "net.py"\nseconds = 1', "runs no code"),
        (GOOD + "trafic = { mbit = 1 }", 'unknown key "trafic"'),
        (GOOD + "traffic = { mbit = -1 }", "traffic: mbit must be"),
        (GOOD + 'traffic = { file = "gone" }', "traffic: file: there is no file"),
        (GOOD + "events = [{ at = 3, kill = 'v1' }]", "events, number 1: at must be a number from 0 to 2"),
        (
            GOOD + "events = [{ at = 0, kill = 'v1' }, { at = 1, switch = { rate = 4 } }]",
            "number 2: switch: rate 4 is outside",
        ),
        (GOOD + "events = [{ at = 1, tap = ['e12'] }]", 'tap: edge "e12" does not exist'),
        (GOOD + "events = [{ at = 1, link = { edge = 'e1', lost = 5 } }]", 'link: unknown key "lost"'),
        (GOOD + "events = [{ at = 1, kill = 'v9' }]", 'kill: unknown node "v9"'),
        (GOOD + "sweep = true\nevents = [{ at = 1, switch = { rate = 1 } }]", "a sweep sets the modes"),
        (GOOD + "expect = { leaked = 0 }", "expect: leaked means nothing without tap"),
        (GOOD + "events = 5", "events: must be something like [{ at = 1, switch = { level = 2 } }], not 5"),
        (GOOD + "events = [{ at = 1, kill = 'v1' }, 5]", "events, number 2: must be something like { at = 1,"),
        (GOOD + "events = [{ at = 1, tap = [1.5] }]", 'number 1: tap: must be something like "e5", not 1.5'),
        (GOOD + "events = [{ at = 1, tap = { edge = ['e1'] } }]", 'tap: unknown key "edge"'),
        (GOOD + "traffic = { file = 5 }", 'traffic: file: must be something like "data.bin", not 5'),
        (GOOD + "ideal_links = 'yes'", "ideal_links: must be something like true, not 'yes'"),
        (GOOD + "machines = { lab1 = 1 }", 'machines: must be something like ["localhost", "lab1"]'),
        (GOOD + "log_limit = -1", "log_limit must be a number from 0"),
        (GOOD + "ports = 'raw'", 'ports must be "native" or "scapy"'),
        (GOOD + "pcap_dir = '../pcap'", "leads out of the run's log folder"),
        (GOOD + "log_dir = 'out'", 'unknown key "log_dir"'),
    ],
)
def test_a_bad_scenario_is_refused_before_anything_starts(cli, tmp_path, text, phrase):
    (tmp_path / "bad.toml").write_text(text)
    cli.here("run", "bad.toml").refused(2, phrase)
    assert os.listdir(tmp_path) == ["bad.toml"]


@pytest.mark.parametrize("option", (schema.PLANNING_KEYS | schema.EMULATION_KEYS).values(), ids=lambda each: each.name)
def test_every_option_is_a_key_and_takes_its_own_example(tmp_path, option):
    (tmp_path / "one.toml").write_text(f"{GOOD}{option.name} = {option.option.example}")
    document = ScenarioFile.read(tmp_path / "one.toml").document
    assert list(schema.options_of(document, {option.name: option})) == [option.name]


def test_the_seed_is_the_plans_and_the_links_and_a_plan_file_takes_no_other_planning_key(tmp_path):
    (path := tmp_path / "one.toml").write_text(GOOD + "seed = 7\nideal_links = true")
    scenario = load_scenario(path, silent)
    assert (scenario.plan.seed, scenario.options.seed, scenario.options.ideal_links) == (7, 7, True)
    save_plan(scenario.plan, tmp_path / "plan.json")
    path.write_text('topology = "plan.json"\nseconds = 1\nseed = 8')
    scenario = load_scenario(path, silent)
    assert (scenario.plan.seed, scenario.options.seed) == (7, 8)
    path.write_text('topology = "plan.json"\nseconds = 1\ndirected = true')
    with pytest.raises(InputError, match="a plan has its directed fixed"):
        load_scenario(path, silent)


@pytest.mark.mininet
def test_example_paper(cli):
    summary = cli.here("run", ROOT / "examples" / "paper.toml", "--log-dir", "out", "--json").json
    assert len(summary["modes"]) == 12
    for row in summary["modes"]:
        assert (row["theoretical_mbit"], row["losses"], row["leaked"]) == (10 * row["rate"], 0, row["level"] == 0)
    updates = {row["node"]: int(row["configurations"]) for row in rows("out", "nodes")}
    assert updates == dict.fromkeys(updates, 1) | {"s": 6}
    assert len(list(Path("out/figures").glob("*.pdf"))) == len(list(Path("out/figures").glob("*.svg"))) == 4
    assert not re.search(r'<script|<link|<img|(href|src)="(?!#)|@import', Path("out/report.html").read_text())


@pytest.mark.mininet
def test_example_second_tap(cli):
    assert cli.here("run", ROOT / "examples" / "second-tap.toml", "--log-dir", "out").status == 0
    leaks = [(row["edges"], row["level"], row["leaked"]) for row in rows("out", "taps")]
    assert leaks == [("e1", "1", "0"), ("e1 e9", "1", "1"), ("e1 e9", "2", "0")]
    over_time = [(round(float(row["from_seconds"])), row["leaked"]) for row in rows("out", "leakage")]
    assert over_time == [(0, "0"), (2, "1"), (4, "0")]
    page = Path("out/report.html").read_text()
    for sentence in (
        "sent to 2 sinks",
        "Every sink got all",
        "learnt 1 of 2 on e1, e9 at (2, 1)",
        "2 of 2 expectations",
    ):
        assert sentence in page.partition("<h2>")[0]


@pytest.mark.mininet
def test_example_geant_failure(cli):
    assert cli.here("run", ROOT / "examples" / "geant-failure.toml", "--log-dir", "out").status == 0
    fractions = {row["sink"]: float(row["fraction"]) for row in rows("out", "delivery")}
    assert fractions["at1.at"] < fractions["fr1.fr"] == 1


@pytest.mark.mininet
def test_odd_labels_files_kills_unmet_expectations_and_running_again(cli, tmp_path):
    label = "=1+1<script>alert($x^)</script>"
    (tmp_path / "net.toml").write_text(f"edges = {json.dumps([['s', 'v'], ['v', label], ['s', label]])}")
    (tmp_path / "data").write_bytes(bytes(100_000))
    wrpcap("in.pcap", [udp(b"one"), udp(b"two")])
    (tmp_path / "odd.toml").write_text("""
        topology = "net.toml"
        seconds = 2
        traffic = { file = "data" }
        events = [{ at = 0, switch = { level = 0 }, tap = ["e3"] }, { at = 0.5, traffic = { pcap = "in.pcap" } },
                  { at = 1, kill = "v" }]
        expect = { delivered = 1, leaked = 0 }
    """)
    outcome = cli.here("run", "odd.toml", "--log-dir", "first")
    assert outcome.status == 1 and "expect.leaked is not met" in outcome.err and "delivered" not in outcome.err
    page = (tmp_path / "first" / "report.html").read_text()
    assert "<script" not in page and "=1+1&lt;script&gt;" in page
    assert [(row["node"], row["restarts"]) for row in rows("first", "nodes")] == [
        ("s", "0"),
        ("v", "1"),
        (f"'{label}", "0"),
    ]
    for name in ("net.toml", "data", "in.pcap", "odd.toml"):
        os.remove(name)
    assert cli.here("run", "first", "--log-dir", "second").status == 1
    assert rows("second", "delivery") == rows("first", "delivery")


@pytest.mark.mininet
@pytest.mark.parametrize("crash", [False, True])
def test_an_interrupted_or_crashed_run_keeps_what_it_measured(cli, tmp_path, crash):
    (tmp_path / "long.toml").write_text('topology = "butterfly"\nseconds = 600\ntraffic = { mbit = 5 }')
    log = tmp_path / "out" / "t1" / "log.jsonl"
    with subprocess.Popen([SLNC, "run", "long.toml", "--log-dir", "out"], stderr=subprocess.DEVNULL) as run:
        eventually(lambda: log.exists() and log.read_text().count("\n") > 4)
        if crash:
            os.kill(
                json.loads((tmp_path / "out/events.jsonl").read_text().splitlines()[0])["status"]["pid"], signal.SIGKILL
            )
        run.send_signal(signal.SIGKILL if crash else signal.SIGINT)
    if crash:
        with (tmp_path / "out" / "events.jsonl").open("a") as events:
            events.write('{"version": 1, "ti')
        assert cli.here("report", "out", "--json").json["finished"] is False
    else:
        assert run.returncode == 130
    assert "did not finish" in (tmp_path / "out" / "report.html").read_text()
    assert float(rows("out", "modes")[0]["measured_mbit"]) > 0


@pytest.mark.mininet
def test_a_tap_that_saw_nothing_proves_nothing(cli, tmp_path):
    events = '[{ at = 0, tap = ["e1"] }, { at = 0.5, traffic = { mbit = 0 } }, { at = 1.7, tap = ["e1", "e2", "e3"] }]'
    (tmp_path / "deaf.toml").write_text(
        GOOD + f"traffic = {{ mbit = 5 }}\nevents = {events}\nexpect = {{ leaked = 0 }}"
    )
    outcome = cli.here("run", "deaf.toml", "--log-dir", "out")
    assert outcome.status == 1 and "not measured" in outcome.err
    assert [row["leaked"] for row in rows("out", "taps")] == ["0", ""]


@pytest.mark.mininet
def test_a_leak_that_begins_late_fails_the_run(cli):
    outcome = cli.here("run", DATA / "scenarios" / "late-edge.toml", "--log-dir", "out")
    assert outcome.status == 1 and "should be at most 0, and was 1: the tap on e1 e2 leaks" in outcome.err
    assert [row["verdict"] for row in rows("out", "taps")] == ["leaks"]


@pytest.mark.mininet
def test_a_file_that_a_killed_sink_never_completes_is_not_delivered(cli, tmp_path):
    shutil.copy(DATA / "scenarios" / "killed-sink.toml", tmp_path)
    (tmp_path / "data.bin").write_bytes(os.urandom(5_000_000))
    outcome = cli.here("run", "killed-sink.toml", "--log-dir", "out")
    assert outcome.status == 1 and "t1 never got 5,000,000 bytes (5,000,000 in files that" in outcome.err
    shares = {row["sink"]: float(row["fraction"]) for row in rows("out", "delivery")}
    assert shares == {sink: (tmp_path / "out" / sink / "received" / "data.bin").exists() for sink in shares}


@pytest.mark.mininet
def test_a_crash_keeps_what_the_taps_found(cli, tmp_path):
    events = '[{ at = 0, tap = ["e1"] }, { at = 1, tap = ["e1", "e2"] }]'
    (tmp_path / "long.toml").write_text(f'topology = "butterfly"\nseconds = 60\ntraffic.mbit = 5\nevents = {events}')
    log = tmp_path / "out" / "taps.jsonl"
    with subprocess.Popen([SLNC, "run", "long.toml", "--log-dir", "out"]) as run:
        try:
            eventually(lambda: log.exists() and '"leaks"' in log.read_text())
        finally:
            run.kill()
    taps = cli.here("report", "out", "--json").json["taps"]
    assert [(tap["edges"], tap["verdict"]) for tap in taps] == [("e1", "secure"), ("e1 e2", "leaks")]


def test_a_log_folder_of_version_1_gives_the_results_that_it_gave(cli, tmp_path):
    def kept(now, then):
        if isinstance(then, dict):
            return {key: kept(now[key], value) for key, value in then.items()}
        return [kept(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now

    shutil.copytree(DATA / "logs-v1", "old")
    then = json.loads(Path("old/summary.json").read_text())
    assert kept(cli.here("report", "old", "--json").json, then) == then
    with open("old/taps.csv", newline="") as file:
        taps_then = list(csv.DictReader(file))
    assert kept(rows("old", "taps"), taps_then) == taps_then
    assert rows("old", "taps")[0]["verdict"] == ""  # none was earned
