"""Every export names its wiretap sets and its edges' links, and editing one by hand hides no edge from the check."""

import json

import pytest
from helpers import ROOT

from slnc.controller import VerificationError, load_plan, plan


def loaded(folder, export):
    (folder / "code.json").write_text(json.dumps(export))
    return load_plan(folder / "code.json")


@pytest.mark.parametrize(
    ("topology", "options"),
    [
        ("paper", {}),
        ("paper", {"construction": "universal"}),
        ("paper", {"scheme": "rlnc"}),
        ("paper", {"wiretap": {"e1": ["e1"], "e9": ["e9"]}}),
        (ROOT / "examples" / "ducts.toml", {}),
    ],
)
def test_an_export_with_its_sets_and_links_loads_as_the_same_plan(topology, options, tmp_path):
    made = plan(topology, **options)
    export = made.export()
    assert export["wiretap"] and [edge["link"] for edge in export["edges"]] == [edge["id"] for edge in export["edges"]]
    again = loaded(tmp_path, export)
    assert again.export() == export | {"construction": again.construction}
    assert (again.topology.wiretap is None) == (made.topology.wiretap is None)


def with_the_message_on_a_new_edge(export):
    export["edges"].append(export["edges"][0] | {"id": "added", "head": "t1"})
    export["modes"][0]["precoder"][0].append(1)
    export["modes"][0]["precoder"][1].append(0)
    return export


def test_an_edge_that_is_added_to_a_plain_export_can_be_tapped(tmp_path):
    export = with_the_message_on_a_new_edge(plan("butterfly").export(1, 1))
    with pytest.warns(UserWarning, match="added"), pytest.raises(VerificationError, match='tapping "added" leaks'):
        loaded(tmp_path, export)


def test_in_version_3_an_edge_outside_the_sets_cannot_be_tapped(tmp_path):
    export = with_the_message_on_a_new_edge(plan("butterfly").export(1, 1)) | {"version": 3}
    del export["edges"][-1]["link"]
    assert loaded(tmp_path, export).sets_heard(["added"]).outside


def test_an_edge_can_be_taken_out_of_a_plain_export(tmp_path):
    export = plan("paper", construction="1").export(1, 0)
    del export["edges"][0]  # from the source to t1
    del export["modes"][0]["precoder"][0][0]
    assert len(loaded(tmp_path, export).topology.edges) == 10
