"""The example notebook, the lines of `plan --explain`, and `status --watch`."""

import os
import pty
import re
import select
import signal
import subprocess
import termios

import nbformat
import numpy as np
import pytest
from helpers import BIN, ROOT, SLNC, eventually
from nbclient import NotebookClient

from slnc.controller import Emulation, plan

PAPER = ROOT / "examples/paper-gf5.toml"


@pytest.mark.mininet
def test_the_example_notebook_shows_pictures_and_a_table(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}:{os.environ['PATH']}")
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    NotebookClient(notebook, timeout=90, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output["data"] for cell in notebook.cells for output in cell.get("outputs", []) if "data" in output]
    pictures = [each["image/svg+xml"] for each in shown if "image/svg+xml" in each]
    assert len(pictures) == 3 and "Modes, C = 3" in pictures[1]
    (table,) = (each["text/html"] for each in shown if "text/html" in each)
    assert re.search(r"\(1, 0\).*leaks.*\(1, 1\).*secure", table)


def matrix(text):
    return np.array([row.split() for row in text.split(";")], int)


def explained(cli, *words):
    return "\n".join(cli.here("plan", *words, "--explain", "--json").json["steps"])


def test_with_the_examples_seeds_the_choices_are_the_papers(cli):
    first, second = re.findall(r"--seed (\d+)", PAPER.read_text())[::-1]
    text = explained(cli, PAPER, "--seed", first, "--construction", 2)
    assert re.findall(r"\{e\d, e\d\}: .* = (\d)$", text, re.MULTILINE) == ["2", "3", "3", "4"]
    assert "c* = [2]ᵀ" in text and "θ = 3" in text and "Q^(3) = [1 0 0; 1 1 0; 1 0 1]" in text
    text = explained(cli, PAPER, "--seed", second)
    assert re.findall(r"b_\d = \[(.*?)\]", text) == ["1 1 0", "0 1 0", "0 0 1"]


@pytest.mark.parametrize("construction", [1, 3])
@pytest.mark.parametrize("topology", ["paper", "butterfly", "combination,4,3"])
def test_each_line_of_an_explanation_checks_out_modulo_seven(cli, topology, construction):
    text = explained(cli, topology, "--field", 7, "--construction", construction)
    vectors, checked = {}, 0
    for line in text.splitlines():
        if found := re.fullmatch(r" *(f_\w+) = (.*) = \[(.*)\]ᵀ", line):
            vectors[found[1]] = matrix(found[3])[0]
            if terms := re.findall(r"(\d+)·(f_\w+)", found[2]):
                assert list(sum(int(factor) * vectors[name] for factor, name in terms) % 7) == list(vectors[found[1]])
        elif found := re.match(r" *(b_\d) = \[(.*?)\]", line):
            vectors[found[1]] = matrix(found[2])[0]
        elif found := re.search(r"⟨(.*)⟩; h = \[(.*)\], h·(b_\d) = (\d)", line):
            h = matrix(found[2])[0]
            assert all(matrix(each)[0] @ h % 7 == 0 for each in re.findall(r"\[(.*?)\]", found[1]))
            assert h @ vectors[found[3]] % 7 == int(found[4]) != 0
            checked += 1
        elif found := re.search(r"= \[([\d ;]*)\], and Q⁻¹ = \[(.*)\]", line):
            assert (matrix(found[1]) @ matrix(found[2]) % 7 == np.eye(len(matrix(found[1])))).all()
    source_kernel = matrix(re.search(r"K_s = \[(.*)\]", text)[1])
    products = re.findall(r"P = \[(.*)\], and P·K_s = \[(.*)\]", text)
    assert all((matrix(left) @ source_kernel % 7 == matrix(right)).all() for left, right in products)
    assert checked >= 4 and len(products) >= 3


@pytest.mark.mininet
def test_the_watch_redraws_in_place_in_80_columns_and_shows_the_ends_and_the_troubled():
    with Emulation(plan("layered,3,12", construction="universal")) as emulation:
        emulation.kill("v7_2")
        eventually(lambda: emulation.status()["nodes"]["v7_2"]["restarts"])
        emulation.link("e1", bw=100, loss=0, delay=10.25, jitter=1.25, gemodel="1% 25% 90% 0.5%", corrupt=0.5)
        terminal, theirs = pty.openpty()
        termios.tcsetwinsize(terminal, (24, 120))
        environment = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")}
        command = [SLNC, "status", "--watch", "--name", emulation.name]
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, env=environment | {"TERM": "xterm"}) as watch:
            printed = b""
            while printed.count(b"Ctrl-C leaves") < 3 and select.select([terminal], [], [], 15)[0]:
                printed += os.read(terminal, 2**16)
            watch.send_signal(signal.SIGINT)
        os.close(terminal)
        os.close(theirs)
    assert b"\x1b[1A" in printed  # the cursor goes up again
    screen = re.sub(r"\x1b\[[\d?;]*\w", "", printed.decode()).split("Ctrl-C leaves")[2].splitlines()
    assert max(map(len, screen)) == 80 and len(screen) <= 24
    assert [line.split()[0] for line in screen if re.search(" (source|sink|relay) ", line)] == ["s", "t1", "t2", "v7_2"]
