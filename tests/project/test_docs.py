"""The manual's commands and snippets, and the docstrings' examples, are run as they stand."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import BIN, ROOT, need, unavailable

import slnc.controller
import slnc.controller.core
import slnc.topologies
from slnc.controller.emulation.fabric.machine import tun_failure

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHOWS = {
    "tutorial.md": ["of a file: b'attack at dawn", "Read nothing.", "1 passed"],
    "commands.md": ["generation 0 at (1, 1)", "of a file: b'# slnc"],
    "verdicts.md": ["Verdict: secure"],
    "mininet.md": ["every sink got every packet"],
    "programs.md": ["3 received", "receiver", "# slnc", " (0%)"],
    "links.md": ["e1 (s -> v1): up, 11 Mbit/s, 5% loss, 10 ms delay, 2 ms jitter", "repair frames made up for"],
    "adversaries.md": ["From level 2 on, no single relay learns anything", "t1 corrected", "suspect: e2"],
    "own-codes.md": ["since e7 = 3·m1 in GF(5)", "exit status 1"],
}


@pytest.mark.mininet
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_page(page, cli, tmp_path):
    need("curl", "iperf", "iperf3", "nft", "ping", "tshark")
    if "slnc0" in page.read_text() and (failure := tun_failure()):
        unavailable(failure)
    shutil.copy(ROOT / "README.md", tmp_path)
    environment, printed = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}, ""
    for language, text in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            (tmp_path / named[1]).write_text(text)
            continue
        command = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}[language]
        done = subprocess.run([*command, text], env=environment, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        printed += done.stdout + done.stderr
    assert all(phrase in printed for phrase in SHOWS.get(page.name, [])), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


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
