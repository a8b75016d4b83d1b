"""A result does not flatter, and says what it rests on."""

import gc
import json
import os
import shutil
import threading
import time

import pandas
import pytest
from helpers import DATA

from slnc.controller import Emulation, run_scenario, write_report
from slnc.controller.adversary.tap import Tap
from slnc.controller.experiments import one_run, theory

PROCESSOR = "the processor, not the links, was the limit"
CAPTURE = "the capture of e1 could not be finished"


def run(folder, text):
    (folder / "scenario.toml").write_text(f'topology = "butterfly"\n{text}')
    return run_scenario(folder / "scenario.toml", folder / "out")


def read_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def write_lines(path, lines):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


def edit_the_closing_status(folder, edit):
    events = read_lines(folder / "events.jsonl")
    edit(next(event for event in events if event["event"] == "down")["status"])
    write_lines(folder / "events.jsonl", events)


@pytest.mark.mininet
def test_what_survives_a_cut_is_what_theory_says_also_if_the_source_stops(tmp_path):
    """e2 stops both sinks, and so the source; e8 stops only t1. The edge comes back at 2 s, or as the run ends."""
    summary = run(
        tmp_path,
        """
        seconds = 3
        traffic = { mbit = 3 }
        vary = { edge = ["e2", "e8"], then = ["down", "up"] }
        events = [{ at = 1, link = { edge = "$edge", state = "down" } },
                  { at = 2, link = { edge = "$edge", state = "$then" } }]
        """,
    )
    for row in summary["runs"]:
        # The prediction follows the times at which the links really changed, so a slow machine moves both.
        assert row["survived"] == pytest.approx(row["predicted_survived"], abs=0.1), row
        is_cut = (row["edge"], row["sink"]) != ("e8", "t2")
        assert (row["predicted_survived"] < 0.9) == is_cut
    stopped = summary["points"][0]
    assert stopped["survived"] == pytest.approx(stopped["predicted_survived"], abs=0.1)
    assert stopped["delivered_of_offered"] < stopped["delivered"] - 0.2
    assert "Of what was offered" in (tmp_path / "out/report.html").read_text()

    # However busy its agents were, a source that waits for a dead link was not held back by the processor.
    def make_busy(status):
        status.update(processor_limited=False, warnings=[])
        status["nodes"]["s"]["busy_ms"] = 10**6

    folder = tmp_path / "out" / summary["runs"][0]["log_dir"]
    edit_the_closing_status(folder, make_busy)
    assert write_report(folder)["processor_limited"] is False
    assert "The source accepted only" in (folder / "report.html").read_text()


@pytest.mark.mininet
@pytest.mark.parametrize("action", ["link", "tap"])
def test_a_late_event_is_recorded_and_warned_of(cli, tmp_path, monkeypatch, action):
    owner, method, value = {
        "link": (Emulation, "link", '{ edge = "e1", bw = 50 }'),
        "tap": (Tap, "listen", '["e1"]'),
    }[action]
    prompt = getattr(owner, method)

    def slow(*arguments, **keywords):
        time.sleep(0.6)
        return prompt(*arguments, **keywords)

    monkeypatch.setattr(owner, method, slow)
    summary = run(tmp_path, f"seconds = 0.5\nrepeats = 1\nevents = [{{ at = 0.2, {action} = {value} }}]")
    (row, _), (point,) = summary["runs"], summary["points"]
    assert row["late_seconds"] >= 0.6 and point["late_runs"] == 1 and row["processor_limited"] is False
    assert f"the {action} planned for 0.2 s took effect" in row["warnings"]
    assert sum("late" in warning for warning in summary["warnings"]) == 1
    assert "s late in 1 run" in (tmp_path / "out/report.html").read_text()
    folder = tmp_path / "out" / row["log_dir"]
    assert row["warnings"] in cli.here("report", folder).err
    assert f"{action} planned for 0.2 s" in (folder / "report.html").read_text()
    schedule = pandas.read_csv(folder / "tables/schedule.csv")
    assert dict(zip(schedule.action, schedule.planned_seconds, strict=True)) == {action: 0.2, "end": 0.5}

    timeline = read_lines(folder / "timeline.jsonl")
    write_lines(folder / "timeline.jsonl", [line | {"late_seconds": 0.02} for line in timeline])
    assert write_report(folder)["warnings"] == []


@pytest.mark.mininet
def test_a_sweep_keeps_no_descriptor_and_no_thread_of_a_run(tmp_path):
    (tmp_path / "data").write_bytes(bytes(2_000_000))
    (tmp_path / "many.toml").write_text("""
        topology = "butterfly"
        seconds = 0.3
        repeats = 3
        traffic = { file = "data" }
        events = [{ at = 0, switch = { rate = 0 }, tap = ["e1"] }, { at = 0.1, kill = "v1" }]
    """)
    counts = {}

    def count(what, *_):
        if what.startswith(("run ", "writing")):
            counts.setdefault(what, (len(os.listdir("/proc/self/fd")), threading.active_count()))

    gc.collect()
    gc.disable()  # which would close what was only forgotten
    try:
        run_scenario(tmp_path / "many.toml", tmp_path / "out", count)
    finally:
        gc.enable()
    _, *after_each_run = counts.values()
    assert after_each_run == [after_each_run[0]] * 3


@pytest.mark.parametrize("is_estimated_too", [False, True])
def test_the_controllers_warnings_reach_the_summary_the_page_and_the_terminal_once(cli, tmp_path, is_estimated_too):
    folder = shutil.copytree(DATA / "logs-v1", tmp_path / "logs")
    assert write_report(folder)["processor_limited"] is False
    if is_estimated_too:
        timeline, events = read_lines(folder / "timeline.jsonl"), read_lines(folder / "events.jsonl")
        write_lines(folder / "timeline.jsonl", [line for line in timeline if line["event"] != "file"])
        write_lines(folder / "events.jsonl", [line | {"mbit": 1000} if line.get("mbit") else line for line in events])
        edit_the_closing_status(folder, lambda status: status["nodes"]["s"].update(busy_ms=5000))
        assert write_report(folder)["processor_limited"] is True
    edit_the_closing_status(folder, lambda status: status.update(processor_limited=True, warnings=[PROCESSOR, CAPTURE]))
    outcome = cli.here("report", folder, "--json")
    assert (outcome.json["processor_limited"], outcome.json["warnings"]) == (True, [PROCESSOR, CAPTURE])
    for text in (outcome.err, (folder / "report.html").read_text().lower()):
        assert text.count("was the limit") == text.count(CAPTURE) == 1


@pytest.mark.mininet
def test_a_sweeps_rows_carry_the_controllers_warnings_and_older_rows_still_open(tmp_path, monkeypatch):
    endings = [(False, [CAPTURE]), (True, [PROCESSOR, CAPTURE])]
    play = one_run.play

    def play_with_warnings(scenario, emulation, folder, progress):
        play(scenario, emulation, folder, progress)
        limited, warnings = endings.pop(0)
        edit_the_closing_status(folder, lambda status: status.update(processor_limited=limited, warnings=warnings))

    monkeypatch.setattr(one_run, "play", play_with_warnings)
    summary = run(tmp_path, "seconds = 0.3\nrepeats = 2\ntraffic = { mbit = 0.5 }")
    table = pandas.read_csv(tmp_path / "out/tables/runs.csv").query("sink == 't1'")
    assert list(table.processor_limited) == [False, True] and list(table.survived) == [1, 1]
    assert table.warnings.iloc[1].startswith(f"{PROCESSOR} | {CAPTURE}")
    assert f"in 2 runs: {CAPTURE}" in summary["warnings"]
    assert sum("was the limit" in warning for warning in summary["warnings"]) == 1

    path = tmp_path / "out" / table.log_dir.iloc[0] / "result.json"
    result = json.loads(path.read_text())
    for row in result["rows"]:
        del row["delivered_of_offered"], row["late_seconds"], row["warnings"]
    path.write_text(json.dumps(result))
    again = write_report(tmp_path / "out")
    assert again["points"][0]["delivered"] == summary["points"][0]["delivered"]
    assert any("an earlier release measured 1 run" in warning for warning in again["warnings"])


@pytest.mark.mininet
def test_a_leak_that_is_not_known_does_not_hide_in_a_mean_of_zero(tmp_path):
    text = 'seconds = 0.3\nvary = { m = [0, 2] }\ntraffic = { mbit = "$m" }\nevents = [{ at = 0, tap = ["e1"] }]'
    deaf, analyser = (tmp_path / "out" / row["log_dir"] for row in run(tmp_path, text)["runs"][::2])
    manifest = json.loads((tmp_path / "out/sweep.json").read_text())
    manifest["variation"]["repeats"] = 2
    (tmp_path / "out/sweep.json").write_text(json.dumps(manifest))
    assert write_report(tmp_path / "out")["points"][1]["leaked"] == 0
    shutil.copytree(deaf, str(analyser).replace("repeat=1", "repeat=2"))
    point = write_report(tmp_path / "out")["points"][1]
    assert (point["runs"], point["leaked"], point["verdict"]) == (2, None, "unchecked")


@pytest.mark.parametrize(
    ("settings", "loss"),
    [
        ({"bw": 10}, 0),
        ({"bw": 10, "queue": 0}, 0),
        ({"bw": 10, "queue": 20}, None),
        ({"bw": 0, "queue": 20}, 0),
        ({"bw": 10, "queue": 20, "up": False}, 1),
        ({"bw": 10, "queue": 10_000}, 0),
        ({"bw": 10, "queue": 10_000, "repair": 50}, None),
    ],
)
def test_there_is_no_prediction_where_a_queue_may_overflow(settings, loss):
    assert theory.frame_loss({"up": True, "loss": 0} | settings) == loss
