"""A link's settings survive every way of storing a network and reading it back."""

import dataclasses
import json

import pytest
from helpers import DATA, stored_export

from slnc.controller import InputError, custom_plan, load_plan, plan, save_plan
from slnc.topologies import Edge, load

NETWORK = """
source = "s"
sinks = ["t"]
edges = [
  { tail = "s", head = "v", bw = "12Mbps", loss = 0.5, delay = "20ms", jitter = "250us", gemodel = [1, 25], queue = 7 },
  { tail = "v", head = "t", bw = "10kbit", delay = "2s" },
  { tail = "s", head = "t" },
]
"""
SETTINGS = {"bw": 12, "loss": 0.5, "delay": 20, "jitter": 0.25, "gemodel": (1, 25, 100, 0), "queue": 7}
EDGES = (Edge("e1", "s", "v", **SETTINGS), Edge("e2", "v", "t", bw=0.01, delay=2000), Edge("e3", "s", "t"))


@pytest.fixture
def topology(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "net.toml").write_text(NETWORK)
    return path


def loaded(document):
    with open("code.json", "w") as file:
        json.dump(document, file)
    return load_plan("code.json")


def saved(made):
    save_plan(made, "plan.json")
    with open("plan.json") as file:
        return json.load(file)


def given(made):
    return custom_plan(made.code, {(1, 1): [[1, 1], [1, 2]]})


ROUND_TRIPS = {
    "plan file": lambda made: loaded(saved(made)),
    "export": lambda made: loaded(made.export()),
    "export of one mode": lambda made: loaded(made.export(1, 1)),
    "plan file of an export": lambda made: loaded(saved(loaded(made.export(1, 1)))),
    "networkx": lambda made: plan(made.topology.to_networkx()),
    "custom plan": given,
    "plan file of a custom plan": lambda made: loaded(saved(given(made))),
    "export of a custom plan": lambda made: loaded(given(made).export()),
}


def test_the_sample_has_every_setting_that_an_edge_has():
    assert {field.name for field in dataclasses.fields(Edge)} == {"id", "tail", "head", "link", *SETTINGS}


@pytest.mark.parametrize("construction", [1, 2, 3, "universal"])
@pytest.mark.parametrize("round_trip", ROUND_TRIPS)
def test_every_setting_survives(topology, round_trip, construction):
    again = ROUND_TRIPS[round_trip](plan(topology, construction=construction))
    assert again.topology.edges == again.code.network.edges == EDGES


def test_a_reversed_link_keeps_its_settings(topology):
    edges = load(topology, source="t", sinks=["s"], undirected=True).edges
    assert edges[0] == Edge("e1", "v", "s", **SETTINGS)


def test_the_command_prints_what_the_method_returns(topology, cli):
    assert cli.here("export", topology).json == plan(topology).export()


@pytest.mark.parametrize(
    ("setting", "plan_version", "export_version"), [("bw = 0", 1, 1), ("bw = 5", 1, 2), ("queue = 5", 3, 2)]
)
def test_the_version_is_the_earliest_whose_readers_drop_nothing(topology, setting, plan_version, export_version):
    topology.write_text(f'edges = [{{ tail = "s", head = "t", {setting} }}]')
    assert (saved(plan(topology))["version"], plan(topology).export()["version"]) == (plan_version, export_version)


def test_a_later_version_is_refused_by_name(topology):
    for document, version in ((saved(plan(topology)), 5), (plan(topology).export(), 4)):
        with pytest.raises(InputError, match=f"its version is {version}.*upgrade"):
            loaded(document | {"version": version})
    with pytest.raises(InputError, match="the version must be a whole number, not '2'"):
        loaded(plan(topology).export() | {"version": "2"})


@pytest.mark.parametrize("name", ["plan-v3-queue.json", "export-v2-settings.json"])
def test_stored_files_keep_their_settings(name):
    assert load_plan(DATA / name).code.network.edges == EDGES


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal"])
def test_version_1_exports_still_open(construction):
    path = DATA / f"export-v1-{construction}.json"
    assert load_plan(path).export()["edges"] == stored_export(path.name)["edges"]


def test_settings_as_people_and_matlab_write_them_in_an_export(topology):
    export = plan(topology).export()
    export["edges"][2] |= {"bw": "1gbit", "queue": 10.0, "gemodel": 1, "loss": [], "delay": None}
    assert loaded(export).topology.edges[2] == Edge("e3", "s", "t", bw=1000, queue=10, gemodel=(1, 99, 100, 0))


@pytest.mark.parametrize(("key", "value"), [("bw", "fast"), ("loss", 101), ("queue", 2.5), ("queue", -1)])
def test_a_bad_setting_is_refused_by_name(topology, key, value):
    for document in (plan(topology).export(), saved(plan(topology))):
        document["edges"][2][key] = value
        with pytest.raises(InputError, match=f"{key} must be a"):
            loaded(document)


def test_an_unknown_key_of_an_exported_edge_is_mentioned(topology):
    export = plan(topology).export()
    export["edges"][2]["bandwith"] = 5
    with pytest.warns(UserWarning, match='left out the edges\' "bandwith"'):
        assert loaded(export).topology.edges == EDGES
