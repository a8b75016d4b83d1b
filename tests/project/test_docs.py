"""The manual's commands and snippets, and the docstrings' examples, are run as they stand."""

import doctest
import importlib
import operator
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import tomllib

import pytest
import yaml
from helpers import BIN, ROOT, need, unavailable

import slnc.controller
import slnc.controller.core
import slnc.topologies
from slnc.controller.backends.mininet.preflight import tun_failure
from slnc.controller.cli import parser
from slnc.controller.options import Options

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|csv|console|console varies)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHOWS = {"mininet.md": ["every sink got every packet"], "programs.md": [" (0%)"]}
HOME = "/home/me"


def as_pattern(shown, numbers_vary):
    """`…` is anything. Where numbers vary, so do the spaces that align them."""
    pattern = re.escape(shown).replace("…", ".*?")
    if numbers_vary:
        pattern = re.sub(r"(?<![\w^])\d(?:[\d,]|\\\.)*\d", lambda _: r"[\d,.]+", pattern)
        pattern = re.sub(r"(?:\\ )+", " *", pattern)
    return re.compile(pattern, re.DOTALL)


def run(command, folder):
    """Returns what it printed, less the warning of a busy machine. A program left in the background may go on."""
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    with tempfile.TemporaryFile("w+") as output:
        status = subprocess.call(command, env=environment, stdout=output, stderr=output, timeout=120)
        output.seek(0)
        printed = output.read().replace(str(folder), HOME)
    assert status == 0, printed
    return re.sub(r"^slnc: warning: the processor, not the network, .*\n", "", printed, flags=re.MULTILINE)


@pytest.mark.mininet
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_page(page, cli, tmp_path):
    need("curl", "iperf", "ping", "tshark")
    if "slnc0" in page.read_text() and (failure := tun_failure()):
        unavailable(failure)
    shutil.copy(ROOT / "README.md", tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    others_printed = ""
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language.startswith("console"):
            printed = run(["bash", "-e", "-c", "\n".join(re.findall(r"^\$ (.*)", text, re.MULTILINE))], tmp_path)
            shown = re.sub(r"^\$ .*\n", "", text, flags=re.MULTILINE)
            assert as_pattern(shown, "varies" in language).fullmatch(printed), f"{text}\nprinted\n{printed}"
        else:
            others_printed += run([*{"sh": ["bash", "-e"], "python": [sys.executable]}[language], "-c", text], tmp_path)
    assert all(phrase in others_printed for phrase in SHOWS.get(page.name, [])), others_printed


@pytest.mark.mininet
def test_the_demo_prints_what_the_readme_shows(cli):
    printed = cli.ok("demo")
    for line in re.search(r"```text\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1].splitlines():
        assert as_pattern(line, numbers_vary=True).search(printed)


def test_the_labs_answers_rest_on_what_its_picture_shows(cli, tmp_path):
    cli.here("draw", "butterfly", "--field", 5, "--rate", 1, "--level", 1, "-o", "small.svg")
    claims = re.findall(r"(e\d) carries (.*?) =", (ROOT / "docs/lab.md").read_text())
    picture = (tmp_path / "small.svg").read_text()
    assert len(claims) == 3 and all(f"{edge}: {formula}" in picture for edge, formula in claims)


def test_the_comparison_notices_a_wrong_figure():
    assert as_pattern("t1  1,204  1  secure", numbers_vary=True).fullmatch("t1     98  1  secure")
    assert not any(as_pattern("t1  1,204  1", numbers_vary=True).fullmatch(wrong) for wrong in ("t1 98 2", "t2 98 1"))
    assert not as_pattern("11 edges", numbers_vary=False).fullmatch("12 edges")


def test_every_command_has_an_example_and_is_in_the_reference_with_all_its_options():
    reference = (ROOT / "docs/commands.md").read_text() + (ROOT / "docs/options.md").read_text()
    for name, command in parser.commands_of(parser.build()).items():
        assert f"slnc {name}" in command.format_help().partition("example:")[2]
        options = {flag for action in command._actions for flag in action.option_strings} - {"-h"}
        assert [word for word in (f"`{name}", *options) if not re.search(rf"{word}(?![\w-])", reference)] == []


def test_the_page_of_options_is_in_step_with_their_declarations():
    script = runpy.run_path(str(ROOT / "scripts/options_page.py"))
    assert set(script["SECTIONS"]) == set(Options.__subclasses__())
    assert (ROOT / "docs/options.md").read_text() == script["page"](), "run `python scripts/options_page.py`"


def test_every_message_on_the_page_of_failures_is_in_the_source():
    source = "".join(
        path.read_text() for package in ("controller", "topologies") for path in (ROOT / package).rglob("*.py")
    )
    phrases = re.findall(r"^\| `(.*?)`", (ROOT / "docs/errors.md").read_text(), re.MULTILINE)
    assert len(phrases) > 20 and [phrase for phrase in phrases if phrase not in source] == []


def test_the_version_is_the_same_wherever_it_stands():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == version
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == version


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-").replace("`", "") for heading in headings]


def test_the_paths_and_names_that_the_architecture_cites_exist():
    text = (ROOT / "docs/architecture.md").read_text()
    paths = re.findall(r"`([\w.]+/[\w./]*)`", text)
    assert len(paths) > 50 and [path for path in paths if not (ROOT / path).exists()] == []
    for name, path in re.findall(r"`([\w.]+)`\s+\(`(\S+\.py)`\)", text):
        module = importlib.import_module("slnc." + path.removesuffix(".py").removesuffix("/__init__").replace("/", "."))
        assert operator.attrgetter(name)(module)


def test_everything_public_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    names = [*slnc.controller.__all__, *slnc.controller.core.__all__, *slnc.topologies.__all__]
    names += [name for name in dir(slnc.controller.Emulation) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", manual)] == []


def test_docstring_examples():
    sources = (
        path
        for package in ("algebra", "controller", "node_agent", "topologies")
        for path in (ROOT / package).rglob("*.py")
    )
    with_examples = [path.relative_to(ROOT).with_suffix("") for path in sources if ">>> " in path.read_text()]
    results = [doctest.testmod(importlib.import_module(".".join(("slnc", *path.parts)))) for path in with_examples]
    assert results and not any(result.failed for result in results)
