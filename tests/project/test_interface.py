"""Whatever a release offered is still there. The record grows with each release, and never shrinks."""

import json
import re

import interface
import pytest
from helpers import DATA

RELEASED = json.loads((DATA / "interface.json").read_text())


def test_names_and_arguments():
    now = set(interface.python_names())
    now |= {re.sub(r"(\) \w+) .*", r"\1 required", entry) for entry in now}  # an argument may gain a default
    assert set(RELEASED["python"]) - now == set()


def test_no_function_has_gained_an_argument_that_it_requires():
    functions = {entry.partition("(")[0] for entry in RELEASED["python"] if "(" in entry}
    added = set(interface.python_names()) - set(RELEASED["python"])
    assert [entry for entry in added if entry.partition("(")[0] in functions and entry.endswith("required")] == []


def test_flags():
    assert set(RELEASED["flags"]) - set(interface.flags()) == set()


@pytest.mark.mininet
def test_json_keys():
    assert set(RELEASED["json"]) - set(interface.json_keys()) == set()
