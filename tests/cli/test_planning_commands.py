import json
import os
import shlex

import pytest
from helpers import BIN, DATA, ROOT

from slnc.controller.cli import parser

COMMANDS = parser.commands_of(parser.build())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_an_example_that_parses(cli, command):
    examples = cli.here(command, "--help").out.partition("example:\n")[2].splitlines()
    assert examples
    for example in map(str.split, examples):
        assert example[:2] == ["slnc", command]
        assert parser.build().parse_args(example[1:]).handler[1] == command.replace("-", "_")


def test_plan_verify_export_without_mininet_on_the_path(cli):
    bare = {"env": os.environ | {"PATH": str(BIN)}}
    summary = cli("plan", "paper", "-o", "plan.json", "--json", **bare).json
    assert summary["wiretap_sets"] == [
        {"level": 1, "primary": 5, "subsets": 11},
        {"level": 2, "primary": 8, "subsets": 55},
    ]
    assert (summary["capacity"], summary["stored_symbols"]) == (3, 9)
    leakage = cli("verify", "plan.json", "--leakage", "--json", **bare).json["leakage"]
    assert {"rate": 2, "level": 1, "leaked": [0, 1, 2]} in leakage
    (mode,) = cli("export", "plan.json", "--level", 2, **bare).json["modes"]
    assert (mode["rate"], len(mode["precoder"]), len(mode["precoder"][0])) == (1, 3, 4)


def test_explain_shows_the_papers_quantities(cli):
    text = cli.here("plan", DATA / "paper-gf5.toml", "--construction", "2", "--explain").out
    assert "A_1 (5): {e1} {e2} {e3} {e4} {e9}" in text
    assert all(symbol in text for symbol in "αβλτθ")
    # ξ is chosen only where the first c* leaves some τ at 0.
    papers_choices = cli.here("plan", DATA / "paper-gf5.toml", "--construction", "2", "--explain", "--seed", "31").out
    assert "after ξ = " in papers_choices
    assert "b_3 = " in cli.here("plan", "paper", "--explain").out
    assert "Moore" in cli.here("plan", "paper", "--explain", "--construction", "universal").out


@pytest.mark.parametrize(
    ("words", "phrases"),
    [
        ("plan papr", ["papr", 'did you mean "paper"']),
        ("plan layered,4", ["layered,WIDTH,DEPTH"]),
        ("plan combination,60,30", ["limit"]),
        ("plan paper --sink t3", ['unknown node "t3"']),
        ("plan paper --field 100", ["prime power"]),
        ("plan paper --feild 5", ["--feild"]),
        ("plan paper -o missing/plan.json", ["cannot write"]),
        ("plan topohub:sndlib/gaent", ["sndlib/geant"]),
        ("plan topohub:../../etc/passwd", ["no such network"]),
        ("plan topohub:sndlib/geant", ["--source de1.de --sink"]),
        ("verify nowhere.json", ["no such plan"]),
        ("export paper --rate 3 --level 1", ["rate + level <= 3", "0 |  o  o  o  o"]),
        ("up paper --level 4", ["outside the region"]),
        ("up paper --mtu 60", ["MTU must be from 128"]),
        ("up paper --name a/b", ["cannot name an emulation"]),
        ("draw paper -o paper.bmp", [".svg"]),
        (f"info '{DATA / 'plan-v1-1.json'}'", ["this is a plan"]),
        (f"info '{DATA / 'export-v1-1.json'}'", ["this is an exported code"]),
        (f"info '{ROOT / 'examples' / 'paper.toml'}'", ["this is a scenario"]),
        ("exec t1 ls -d", ["put -- before"]),
        ("stauts", ["did you mean `slnc status`"]),
        ("stop", ["did you mean `slnc down`"]),
        ("xyzzy", ["`slnc --help` lists them"]),
        ("link e1 --down", ["--down", "`slnc link e5 down`"]),
        ("link s v1 down", ["`slnc link e5 down`"]),
        ("switch 1,2,3", ["give the rate and the level"]),
        ("switch one two", ["not a whole number", "`slnc switch 1 2`"]),
        ("report .", ["no logs"]),
    ],
)
def test_bad_input_gets_one_clear_message(cli, words, phrases):
    cli.here(*shlex.split(words)).refused(2, *phrases)


@pytest.mark.parametrize(
    "damage", [lambda text: text[: len(text) // 2], lambda text: text.replace('"version":1', '"version":3')]
)
def test_a_damaged_plan(cli, tmp_path, damage):
    (tmp_path / "plan.json").write_text(damage((DATA / "plan-v1-1.json").read_text()))
    for command in ("verify", "up", "export"):
        cli.here(command, "plan.json").refused(2, "plan.json is damaged")


def test_the_topology_is_never_overwritten_by_its_plan(cli, tmp_path):
    (tmp_path / "net.toml").write_text(text := 'edges = [["s", "t"], ["s", "t"]]')
    cli.here("plan", "net.toml", "-o", "./net.toml").refused(2, "is the input")
    assert (tmp_path / "net.toml").read_text() == text


def test_capacity_1_names_the_bottleneck(cli, tmp_path):
    (tmp_path / "net.toml").write_text('edges = [["s", "a"], ["s", "a"], ["a", "b"], ["b", "t"], ["b", "t"]]')
    outcome = cli.here("plan", "net.toml", "--json")
    assert json.loads(outcome.out)["capacity"] == 1
    assert "nothing is secret" in outcome.err and "e3 (a -> b)" in outcome.err


@pytest.mark.parametrize(
    "words", ["status", "switch --rate 1", "send x", "down", "tap e1", "exec s -- true", "link e1"]
)
def test_no_emulation_running(cli, words):
    cli.here(*words.split()).refused(1, 'no emulation named "default"', "slnc up")


def test_a_missing_mnexec(cli, monkeypatch):
    monkeypatch.setattr("slnc.controller.backends.mininet.preflight.search_path", lambda: str(BIN))
    cli.here("up", "paper").refused(1, "mnexec is missing", "apt-get install mininet")
    assert cli.here("doctor").status == 1


def test_completion(cli, tmp_path):
    assert "complete " in cli.here("completion", "bash").out
    request = {"_ARGCOMPLETE": "1", "COMP_LINE": "slnc switch --le", "COMP_POINT": "16"}
    cli(env=os.environ | request | {"_ARGCOMPLETE_STDOUT_FILENAME": "words"})
    assert (tmp_path / "words").read_text().split() == ["--level"]
