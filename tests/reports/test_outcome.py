"""A report opens with the outcome and its reasons, and takes its spans from the timeline."""

import html
import re
from pathlib import Path

import pandas
import pytest

from slnc.controller import run_scenario, write_report

JAMMED = """
construction = "universal"
expect = { delivered = 0.5 }
events = [{ at = 0, switch = { rate = 1, level = 1 } }, { at = 0, tap = ["e9"] },
          { at = 0.5, link = { edge = "e2", corrupt = JAM } }]
"""


def run(folder, text, seconds=1):
    common = f'topology = "paper"\nbackend = "sim"\nseconds = {seconds}\ntraffic = {{ mbit = 0.5 }}\n'
    (folder / "scenario.toml").write_text(common + text)
    return run_scenario(folder / "scenario.toml", folder / "out")


def page_of(folder):
    return html.unescape((folder / "report.html").read_text())


def outcome(page):
    """The class and the text of what follows the heading and its facts."""
    return re.search(r'<p class="facts">[^<]*</p>\s*<p class="outcome (\w+)">([^<]*)', page).groups()


def test_a_leaks_row_ends_where_its_mode_ended_and_qualifies_the_pass(tmp_path):
    events = """events = [{ at = 0, switch = { rate = 3 } }, { at = 2, tap = ["e1"] },
                          { at = 4, switch = { rate = 2, level = 1 } }, { at = 5, switch = { rate = 1, level = 2 } },
                          { at = 5.5, switch = { rate = 2, level = 1 } }]"""
    summary = run(tmp_path, events, seconds=6)
    expected = {(3, 0): (2, 4), (2, 1): (4, 6), (1, 2): (5, 5.5)}
    for rows in (summary["taps"], pandas.read_csv(tmp_path / "out/tables/taps.csv").to_dict("records")):
        assert {(row["rate"], row["level"]): (row["from_seconds"], row["to_seconds"]) for row in rows} == expected
    page = page_of(tmp_path / "out")
    assert re.findall(r">(\d\.\d–[^<]*)</td>", page) == ["2.0–4.0", "4.0–5.0, 5.5–6.0", "5.0–5.5"]
    assert outcome(page) == (
        "qualified",
        "The run passed: it finished without an error and had no expectations to meet, "
        "but the tap on e1 at (3, 0) leaks.",
    )


def test_frames_of_a_mode_that_has_ended_do_not_stretch_it(tmp_path):
    events = """events = [{ at = 0, switch = { rate = 3 } }, { at = 0, link = { edge = "e2", delay = 300 } },
                          { at = 0.4, switch = { rate = 1, level = 1 } }, { at = 0.5, tap = ["e6"] }]"""
    spans = {row["rate"]: (row["from_seconds"], row["to_seconds"]) for row in run(tmp_path, events)["taps"]}
    assert spans == {3: (0.5, 0.5), 1: (0.5, 1)}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Its second run has a jammer, which breaks the tap."""
    return run(tmp_path_factory.mktemp("sweep"), JAMMED.replace("JAM", '"$p"') + "vary = { p = [0, 10] }")


def test_a_sweep_names_its_broken_tap_at_the_top_and_in_its_tables(sweep):
    page = page_of(Path(sweep["log_dir"]))
    assert outcome(page) == ("failed", "The sweep did not pass: 1 of 2 runs failed (the tap on e9 is broken).")
    assert "A tap is broken in 1 run." in page and "In every run, every sink" not in page
    assert [point["verdict"] for point in sweep["points"]] == ["secure", "broken"]
    assert [row["verdict"] for row in sweep["runs"]] == ["secure", "secure", "broken", "broken"]


def test_only_the_run_without_a_broken_tap_has_anything_green(sweep):
    sound, broken = (Path(sweep["log_dir"], row["log_dir"]) for row in sweep["runs"][::2])
    assert write_report(sound)["passed"]
    assert outcome(page_of(sound)) == (
        "met",
        "The run passed: it finished without an error and met 1 of 1 expectation.",
    )

    # Noise may also leave the measured leak at 0, which then proves nothing.
    log = broken / "taps.jsonl"
    log.write_text(log.read_text().replace('"leaked": 1', '"leaked": 0'))
    summary, page = write_report(broken), page_of(broken)
    assert outcome(page) == ("failed", "The run failed: the tap on e9 is broken.")
    assert summary["expectations"][0]["met"] and 'class="met"' not in page
    assert "It is not known what was learnt on e9" in page and "learnt nothing" not in page
    assert '<div class="failed"><b>broken</b>' in page and "<b>–</b>symbols leaked" in page
    assert "tap broken" in (broken / "figures/goodput.svg").read_text()
    assert {row["leaked"] for row in summary["modes"]} == {None}
