"""Schemes, lanes and wiretap sets in scenarios; sweeps that compare them; and outages."""

import shutil
from pathlib import Path

import pandas
import pytest
from helpers import DATA, ROOT

from slnc.controller import InputError, plan, run_scenario
from slnc.controller.experiments.logs import read_logs
from slnc.controller.experiments.outages import outage_rows

SIM = 'backend = "sim"\ntraffic = { mbit = 25 }\n'


def run(folder, text):
    (folder / "scenario.toml").write_text(SIM + text)
    return run_scenario(folder / "scenario.toml", folder / "out")


def opening(summary):
    return Path(summary["report"]).read_text().partition("<h2>")[0]


def test_a_sweep_leaves_out_what_cannot_work_says_why_and_can_be_repeated(tmp_path):
    shutil.copy(ROOT / "examples/butterfly-network.toml", tmp_path)
    summary = run(
        tmp_path,
        """
        topology = "butterfly-network.toml"
        scheme = "$scheme"
        seconds = 1
        vary = { scheme = ["tree", "coded"], r = [1, 0] }
        events = [{ at = 0, switch = { level = "$r" } }]
        """,
    )
    points = {(point["scheme"], point["r"]): point for point in summary["points"]}
    assert summary["passed"] and [point["runs"] for point in points.values()] == [0, 1, 1, 1]
    assert "every link of a tree carries the whole message" in points["tree", 1]["cannot_work"]
    (warning,) = summary["warnings"]
    assert "scheme = tree, r = 1 cannot work" in warning and warning[1:] in opening(summary)
    # Two links of 10 Mbit/s enter each sink, and a tap may be on one of them.
    assert [point["bound_mbit"] for point in points.values()] == [None, 20, 10, 20]
    assert points["coded", 0]["goodput_mbit"] == pytest.approx(2 * points["tree", 0]["goodput_mbit"], rel=0.03)
    assert "no plan" in (tmp_path / "out/figures/schemes-goodput.svg").read_text()

    (tmp_path / "butterfly-network.toml").unlink()
    assert run_scenario(tmp_path / "out", tmp_path / "again")["points"] == summary["points"]


@pytest.mark.parametrize(
    ("event", "levels", "phrase"),
    [
        ('tap = ["e77"]', [0, 1], 'edge "e77" does not exist'),
        ('link = { edge = ["e1", "e77"], state = "down" }', [0, 1], 'edge "e77" does not exist'),
        ('tap = ["e1"]', [0, 1, 7], "r = 7: events, number 1: switch:"),
    ],
)
def test_a_plain_mistake_still_stops_a_comparison_before_it_starts(tmp_path, event, levels, phrase):
    text = f"""
        topology = "butterfly"
        scheme = "$scheme"
        seconds = 1
        vary = {{ scheme = ["tree", "coded"], r = {levels} }}
        events = [{{ at = 0, switch = {{ level = "$r" }}, {event} }}]
    """
    with pytest.raises(InputError, match=phrase):
        run(tmp_path, text)
    assert not (tmp_path / "out").exists()


def test_failing_or_tapping_a_link_that_the_scheme_does_not_use_has_no_effect_and_the_run_says_so(tmp_path):
    assert "e7" not in plan("butterfly", scheme="tree").lanes
    summary = run(
        tmp_path,
        """
        topology = "butterfly"
        scheme = "tree"
        seconds = 1
        events = [{ at = 0, tap = ["e7"] }, { at = 0.3, link = { edge = "e7", state = "down" }, kill = "v3" }]
        expect = { delivered = 1, leaked = 0 }
        """,
    )
    assert summary["passed"] and summary["outages"] == []
    assert [(tap["edges"], tap["leaked"], tap["verdict"]) for tap in summary["taps"]] == [("e7", 0, None)]
    assert [warning.partition(" had no effect")[0] for warning in summary["warnings"]] == [
        "changing e7",
        "killing v3",
        "tapping e7",
    ]


def test_a_tap_that_is_partly_on_unused_links_still_leaks_on_the_others(tmp_path):
    text = 'topology = "butterfly"\nscheme = "tree"\nseconds = 0.3\nevents = [{ at = 0, tap = ["e7", "e1"] }]\n'
    summary = run(tmp_path, text + "expect = { leaked = 0 }")
    assert [(tap["edges"], tap["leaked"], tap["bare_symbols"]) for tap in summary["taps"]] == [("e1", 1, "m0")]
    assert not summary["passed"] and "The run failed: expect.leaked was not met." in opening(summary)


def test_a_report_speaks_of_sets_exposure_and_the_model_and_its_folder_runs_again(tmp_path):
    (tmp_path / "sets.toml").write_text('[wiretap]\nduct = ["e1", "e2"]\nroof = ["e3"]')
    summary = run(
        tmp_path,
        """
        topology = "combination,3,3"
        wiretap = "sets.toml"
        max_level = 1
        seconds = 0.6
        events = [{ at = 0, switch = { level = 1 }, tap = ["duct"] },
                  { at = 0.2, tap = ["duct", "roof"] }, { at = 0.4, tap = ["e4"] }]
        """,
    )
    columns = ("sets", "outside_sets", "within_model", "leaked", "exposed")
    assert [tuple(tap[column] for column in columns) for tap in summary["taps"]] == [
        ("duct", "", True, 0, ""),
        ("duct roof", "", False, 1, "m0"),
        ("", "e4", False, 0, ""),
    ]
    assert "e1, e2 (in duct)" in opening(summary) and "as no wiretap set has e4" in opening(summary)
    (tmp_path / "sets.toml").unlink()
    assert run_scenario(tmp_path / "out", tmp_path / "again")["taps"] == summary["taps"]


def test_a_report_goes_by_link_and_names_the_lanes(tmp_path):
    (tmp_path / "net.csv").write_text("from,to,bw\ns,a,20\na,t,20\ns,b,10\nb,t,10\n")
    text = 'topology = "net.csv"\nsource = "s"\nsinks = ["t"]\nunit = 10\nfor_level = 0\nseconds = 0.3'
    summary = run(tmp_path, text)
    links = pandas.read_csv(tmp_path / "out/tables/links.csv")
    assert dict(zip(links.edge, links.lanes, strict=True)) == {"e1": 2, "e2": 2, "e3": 1, "e4": 1}
    assert "6 lanes of 10 Mbit/s" in opening(summary)


def test_an_outage_lasts_from_the_cut_to_the_repair(tmp_path):
    """e8 stops t1 alone."""
    summary = run(
        tmp_path,
        """
        topology = "butterfly"
        seconds = 2.5
        events = [{ at = 0, switch = { level = 0 } }, { at = 0.5, link = { edge = "e8", state = "down" } },
                  { at = 1.1, link = { edge = "e8", state = "up" } }, { at = 1.5, traffic = { mbit = 0 } },
                  { at = 1.9, traffic = { mbit = 5 } }, { at = 2.1, link = { edge = "e8", state = "down" } }]
        """,
    )
    outages = [outage for outage in summary["outages"] if outage["sink"] == "t1"]
    assert [(outage["after"], outage["ended"]) for outage in outages] == [("e8 down", True), ("e8 down", False)]
    times = [outage[key] for outage in outages for key in ("from_seconds", "seconds")]
    assert times == pytest.approx([0.5, 0.6, 2.1, 0.4], abs=0.06)


@pytest.mark.parametrize(("has_a_fault", "expected"), [(True, [0.04]), (False, [])])
def test_a_short_pause_is_an_outage_only_after_a_fault(tmp_path, has_a_fault, expected):
    folder = Path(shutil.copytree(DATA / "logs-v1", tmp_path / "logs"))
    logs = read_logs(folder)
    sink, moment = next(iter(logs.sinks)), (logs.start + logs.end) / 2
    line = next(line for line in logs.sinks[sink] if line["since"] > moment)
    line["silences"] = [[line["since"] + 0.01, line["since"] + 0.05]]
    logs.events[:] = [event for event in logs.events if event["event"] != "link"]
    if has_a_fault:
        edge = logs.events[0]["status"]["edges"]["e1"]
        logs.events.append({**edge, "event": "link", "time": line["since"], "up": False})
        logs.events.sort(key=lambda event: event["time"])
    assert [outage["seconds"] for outage in outage_rows(logs) if outage["sink"] == sink] == expected


def test_the_short_pause_of_random_relays_is_measured(tmp_path):
    summary = run(
        tmp_path,
        """
        topology = "layered,4,3"
        scheme = "rlnc"
        seconds = 1
        events = [{ at = 0, switch = { rate = 2, level = 1 } }, { at = 0.53, link = { edge = "e5", state = "down" } }]
        """,
    )
    assert [outage["after"] for outage in summary["outages"]] == ["e5 down"] * 2
    assert all(0.01 <= outage["seconds"] < 0.1 for outage in summary["outages"])
