import pytest

from slnc.controller import load_plan, plan, save_plan
from slnc.topologies import TopologyError, load
from slnc.topologies.impairments import impairment

WRITTEN = {
    "delay": {"10ms": 10, "0.5s": 500, "250us": 0.25, "250 µs": 0.25, "3 msec": 3, "2,5ms": 2.5, 7: 7, "1e1": 10},
    "bw": {"11Mbps": 11, "1gbit": 1000, "500kbit": 0.5, "2 Gb/s": 2000, "100M": 100, "1MB/s": 8, "1mibit": 1.048576},
    "loss": {"5%": 5, "0.5 %": 0.5, 100: 100},
    "gemodel": {"1%": (1, 99, 100, 0), "1,25": (1, 25, 100, 0), (1, "2%", 70, 0.1): (1, 2, 70, 0.1), 0: (), (): ()},
}


@pytest.mark.parametrize(("setting", "text"), [(setting, text) for setting in WRITTEN for text in WRITTEN[setting]])
def test_units_as_tc_and_people_write_them(setting, text):
    assert impairment(setting, text) == pytest.approx(WRITTEN[setting][text])


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("delay", "5%"),
        ("delay", "2s"),
        ("bw", "10ms"),
        ("bw", "1,000"),
        ("bw", "1.2.3"),
        ("loss", "-1"),
        ("loss", "nan"),
    ],
)
def test_what_is_no_such_quantity_is_refused_with_an_example(setting, text):
    with pytest.raises(TopologyError, match=f"{setting} must be a number from .* such as"):
        impairment(setting, text)


def test_jitter_and_bursts_go_from_a_topology_into_its_saved_plan(tmp_path):
    (path := tmp_path / "net.toml").write_text(
        'edges = [{ tail = "s", head = "t", jitter = "2ms", gemodel = [1, 25] }]'
    )
    save_plan(plan(path), tmp_path / "plan.json")
    (edge,) = load_plan(tmp_path / "plan.json").topology.edges
    assert (edge.jitter, edge.gemodel) == (2, (1, 25, 100, 0))
    assert load(load(path).to_networkx()) == load(path)


def test_a_jitter_that_means_something_else_is_left_out_with_a_warning(tmp_path):
    (path := tmp_path / "net.dot").write_text("digraph { s -> t [jitter=true] }")
    with pytest.warns(UserWarning, match='left out .* "jitter"'):
        assert load(path).edges[0].jitter == 0
