import csv
import itertools
import json
import math
import os
import random
import re
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import oracle
import pandas
import pytest
from helpers import ROOT, SLNC, eventually, need, random_network

from slnc.controller import EmulationError, plan, run_scenario
from slnc.controller.experiments import one_run, sweep, theory
from slnc.controller.experiments.scenario import ScenarioFile
from slnc.controller.experiments.sweep_tables import student_t95
from slnc.controller.experiments.variation import Variation
from slnc.controller.progress import silent
from slnc.controller.reports.sweep_charts import axis_of, in_a_legend

BASE = 'topology = "paper"\nseconds = 1\n'
LEVELS = 'events = [{ at = 0, switch = { level = "$r" } }]\n'


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (LEVELS + "vary = { r = [0, 1, 4] }", "with r = 4: events, number 1: switch: level 4 is outside"),
        (LEVELS + "vary = { r = [0], p = [1] }", "nothing uses p"),
        (LEVELS + "vary = { q = [0] }", 'no name for "$r"'),
        (LEVELS + "vary = { r = [] }", "vary: r: it has no values"),
        (LEVELS + "vary = { r = 1 }", "vary: r: must be something like"),
        (LEVELS + "vary = { r = [1, 1] }", "is there twice"),
        (LEVELS + "vary = [1]", "vary: must be something like"),
        ('vary = { "=r" = [1] }', "cannot name a column"),
        ('mtu = "$sink"\nvary = { sink = [1500] }', "sink is the name of a column"),
        ('mtu = "$m"\nvary = { m = [1500, 20] }', "with m = 20: mtu:"),
        ('memory = "$m"\nvary = { m = [500, 5] }', "with m = 5: 7 hosts and 11 edges need"),
        ('field = "$q"\nvary = { q = [256, 6] }', "with q = 6: topology:"),
        ("repeats = 0", "repeats: must be 1 or more"),
        ("repeats = 2.5", "repeats: must be something like"),
        ("repeats = 1000000000", "too many"),
        (f'mtu = "$a"\nseed = "$b"\nvary = {{ a = {list(range(200, 900))}, b = {list(range(900))} }}', "too many"),
    ],
)
def test_every_combination_is_checked_before_the_first_runs(cli, tmp_path, text, phrase):
    (tmp_path / "bad.toml").write_text(BASE + text)
    cli.here("run", "bad.toml").refused(2, phrase)
    assert os.listdir(tmp_path) == ["bad.toml"]


def test_any_value_can_vary_and_a_dollar_can_be_meant(tmp_path):
    (tmp_path / "$net.toml").write_text('edges = [["s", "t1"], ["s", "t1"]]')
    (tmp_path / "all.toml").write_text("""
        topology = "$net"
        construction = "$how"
        field = "$q"
        mtu = "$mtu"
        repair = "$repair"
        seconds = 1
        events = [{ at = 0, switch = "$mode", link = { edge = "all", delay = "$delay" }, tap = ["$edge"] }]
        [vary]
        net = ["butterfly", "$net.toml"]
        how = [1, "universal"]
        q = [7, 256]
        mtu = [600]
        repair = ["10%"]
        mode = [{ rate = 1, level = 1 }]
        delay = ["0.01s"]
        edge = ["e2"]
    """)
    file = ScenarioFile.read(tmp_path / "all.toml")
    scenarios = [file.scenario(silent, values) for values in Variation.of(file.document).combinations()]
    found = [
        (len(each.plan.code.network.nodes), each.plan.construction, each.plan.code.field.order) for each in scenarios
    ]
    assert found == list(itertools.product([7, 2], ["1", "universal"], [7, 256]))
    last = scenarios[-1]
    assert (last.options.mtu, last.options.repair) == (600, 10)
    assert [event.value for event in last.events] == [(1, 1), {"edge": "all", "delay": 10}, (["e2"], [])]
    (tmp_path / "one.toml").write_text('topology = "$$net.toml"\nseconds = "$s"\nvary = { s = [1] }')
    assert len(ScenarioFile.read(tmp_path / "one.toml").scenario(silent, {"s": 1}).plan.code.network.nodes) == 2


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("sweep-*.toml")), ids=lambda path: path.stem)
def test_the_examples_are_sound_and_take_a_few_minutes(path):
    manifest, scenarios = sweep.checked(ScenarioFile.read(path), silent)
    assert 60 <= manifest.variation.repeats * sum(scenario.seconds + 2 for scenario in scenarios) <= 300


def survives(code, mode, sink, lost):
    """By the definition: a relay sends what depends on no missing input, and the sink's frames give the message."""

    def arrives(edge):
        terms = code.terms(edge)
        awaited = [] if terms is None else [each for each in terms if terms[each]] or list(terms)[:1]
        return edge not in lost and all(map(arrives, awaited))

    arrived = list(filter(arrives, code.inputs(sink)))
    return bool(arrived) and code.leak(mode, arrived) == mode[0]


@pytest.mark.parametrize("seed", range(8))
def test_the_share_that_survives_is_the_sum_over_all_patterns_of_loss(seed, monkeypatch):
    made, rng = plan(random_network(seed, most_edges=9)), random.Random(seed)
    code, network = oracle.Code(made.export()), made.code.network
    mode, sink, losses = rng.choice(made.modes), network.sinks[0], [rng.uniform(0, 0.4) for _ in network.edges]
    expected = 0
    for pattern in itertools.product([False, True], repeat=len(losses)):
        lost = {edge.id for edge, is_lost in zip(network.edges, pattern, strict=True) if is_lost}
        chance = math.prod(loss if is_lost else 1 - loss for loss, is_lost in zip(losses, pattern, strict=True))
        expected += chance * survives(code, mode, sink, lost)
    assert theory.surviving_share(made, mode, sink, losses) == pytest.approx(expected)
    monkeypatch.setattr(theory, "_MOST_EXACT_INPUTS", 0)
    assert theory.surviving_share(made, mode, sink, losses) == pytest.approx(expected, abs=0.04)


def test_the_loss_after_repair_is_that_of_a_simulated_erasure_code():
    rng, frames, stay_lost = random.Random(1), 0, 0
    for _ in range(4000):
        lost = [rng.random() < 0.1 for _ in range(110)]
        frames, stay_lost = frames + 100, stay_lost + (sum(lost[:100]) if sum(lost) > 10 else 0)
    assert theory.frame_loss({"up": True, "loss": 10, "repair": 10}) == pytest.approx(stay_lost / frames, rel=0.05)


@pytest.mark.parametrize(
    ("degrees", "t"), [(1, 12.706205), (2, 4.302653), (3, 3.182446), (10, 2.228139), (29, 2.045230), (1000, 1.962339)]
)
def test_students_t_is_that_of_the_tables(degrees, t):
    assert student_t95(degrees) == pytest.approx(t, abs=1e-6)


@pytest.mark.parametrize(
    ("least", "trials", "chance", "tail"),
    [(8, 10, 0.5, 56 / 1024), (1, 100, 0.01, 1 - 0.99**100), (5, 104, 0, 0), (100, 199, 1, 1), (100, 199, 0.5, 0.5)],
)
def test_the_binomial_tail_has_its_known_values(least, trials, chance, tail):
    assert theory.binomial_tail(least, trials, chance) == pytest.approx(tail)


@pytest.mark.mininet
def test_each_run_has_its_own_captures_and_ideal_links_lose_nothing(tmp_path):
    (tmp_path / "net.toml").write_text('edges = [{ tail = "s", head = "t", loss = 100 }]')
    (tmp_path / "captured.toml").write_text("""
        topology = "net.toml"
        seconds = 0.3
        repeats = 2
        traffic = { mbit = 1 }
        ideal_links = true
        pcap_dir = "pcap"
    """)
    summary = run_scenario(tmp_path / "captured.toml", tmp_path / "out")
    assert [row["delivered"] for row in summary["runs"]] == [1, 1]
    for row in summary["runs"]:
        assert (tmp_path / "out" / row["log_dir"] / "pcap/e1.pcap").stat().st_size > 1000


def texts(path):
    return {"".join(element.itertext()) for element in ElementTree.parse(path).iterfind(".//{*}text")}


@pytest.mark.mininet
def test_a_sweep_that_is_interrupted_goes_on_and_gives_a_tidy_table_and_figures(cli, tmp_path):
    need("nft")
    label = "=1+1<b>$x^"
    (tmp_path / "net.toml").write_text(f"edges = {json.dumps([['s', 'v'], ['v', label], ['s', label]])}")
    (tmp_path / "loss.toml").write_text("""
        topology = "net.toml"
        seconds = 0.5
        repeats = 2
        traffic = { mbit = 20 }
        vary = { p = ["0%", "10%"] }
        events = [{ at = 0, link = { edge = "all", loss = "$p" }, tap = ["e1"] }]
    """)
    with subprocess.Popen([SLNC, "run", "loss.toml"], stderr=subprocess.PIPE, text=True) as first_try:
        eventually(lambda: list(tmp_path.glob("slnc-logs/*/runs/002-*/timeline.jsonl")), 60)
        first_try.send_signal(signal.SIGINT)
        said = first_try.communicate()[1]
    (folder,) = (tmp_path / "slnc-logs").iterdir()
    assert first_try.returncode == 130 and f"go on with `slnc run {folder}`" in said
    assert re.search(r"run 2 of 4, p = 10%, about \d+ s left", said)
    done_before = (folder / "runs/001-p=0_-repeat=1/events.jsonl").read_text()

    summary = cli("run", "loss.toml", "--json").json
    assert summary["log_dir"] == str(folder) and summary["finished"]
    assert (folder / "runs/001-p=0_-repeat=1/events.jsonl").read_text() == done_before
    table = pandas.read_csv(folder / "tables/runs.csv")
    assert list(table)[:5] == ["p", "repeat", "sink", "delivered", "goodput_mbit"]
    assert list(zip(table.p, table.repeat, strict=True)) == [("0%", 1), ("0%", 2), ("10%", 1), ("10%", 2)]
    assert set(table.sink) == {f"'{label}"} and set(table.leaked) == {0}
    assert list(table.predicted_survived) == pytest.approx([1, 1, 0.729, 0.729])
    assert list(table.delivered) == pytest.approx([1, 1, 0.729, 0.729], abs=0.1)
    assert list(table.survived) == pytest.approx([1, 1, 0.729, 0.729], abs=0.1)
    lossy = table[table.p == "10%"].delivered
    assert summary["points"][1]["delivered_ci95"] == pytest.approx(12.706 * lossy.std() / 2**0.5, abs=1e-4)
    assert {"loss (%)", "delivered (share of bytes)"} <= texts(folder / "figures/delivery.svg")
    assert ElementTree.parse(folder / "figures/leakage.svg").getroot().get("width") == "244.8pt"
    figures = {path.stem for path in folder.glob("figures/*.pdf")}
    assert figures == {"delivery", "survival", "goodput", "latency", "leakage"}
    page = (folder / "report.html").read_text()
    assert "<b>$" not in page and "=1+1&lt;b&gt;" in page and "The scenario ran 4 times" in page

    assert cli.here("report", folder / table.log_dir[3], "--json").json["delivery"][0]["fraction"] == pytest.approx(
        table.delivered[3]
    )
    (tmp_path / "loss.toml").write_text((tmp_path / "loss.toml").read_text().replace("mbit = 20", "mbit = 5"))
    cli.here("run", "loss.toml", "--log-dir", folder).refused(2, "holds a sweep of another scenario")


@pytest.mark.mininet
def test_a_run_that_fails_is_a_row_and_the_processors_limit_is_told_from_the_links(tmp_path, monkeypatch):
    (tmp_path / "limits.toml").write_text("""
        topology = "butterfly"
        seconds = 1
        traffic = { mbit = 100000 }
        vary = { bw = [5, 7, 0] }
        events = [{ at = 0, link = { edge = "all", bw = "$bw" } }]
    """)
    start = one_run.start

    def start_unless_seven(scenario, *arguments):
        if scenario.values["bw"] == 7:
            raise EmulationError("=it broke")
        return start(scenario, *arguments)

    monkeypatch.setattr(one_run, "start", start_unless_seven)
    summary = run_scenario(tmp_path / "limits.toml", tmp_path / "out")
    with Path(tmp_path, "out/tables/runs.csv").open() as file:
        rows = {row["bw"]: row for row in csv.DictReader(file)}
    assert [(row["status"], row["processor_limited"]) for row in rows.values()] == [
        ("ok", "False"),
        ("failed", ""),
        ("ok", "True"),
    ]
    assert (rows["7"]["error"], rows["7"]["delivered"], rows["5"]["predicted_goodput_mbit"]) == (
        "'=it broke",
        "",
        "5.0",
    )
    assert not summary["passed"] and summary["errors"] == ["bw = 7, repeat 1: failed: =it broke"]
    assert "was the limit in 1 run, at (bw = 0)" in summary["warnings"][0]
    assert "not the network, was the limit" in (tmp_path / "out/report.html").read_text()


def test_a_queue_is_a_quantity_on_an_axis_and_in_a_legend():
    link = {"edge": "all", "queue": "$q"}
    variation = Variation.of({"vary": {"q": [0, "20p", 1_000_000]}, "events": [{"at": 0, "link": link}]})
    assert axis_of(variation)[1:3] == ("queue (frames)", {0: 0, "20p": 20, 1_000_000: 1_000_000})
    legends = [in_a_legend(variation, "q", cell) for cell in (0, 1_000_000)]
    assert legends == ["queue unlimited", "queue 1000000 frames"]
