"""Under `mn`, a flag of `slnc up` is written as key=value, and the value counts."""

import os
import subprocess

import pytest
from helpers import BIN

pytestmark = pytest.mark.mininet

# Used as it is written, it has one path from s to t. Either way, it has two.
TRIANGLE = "tail,head,bw\ns,t,50\ns,v,50\nt,v,50\n"
# Undirected, and written against the flow.
BACKWARDS = "from,to\nt,s\n"


@pytest.fixture
def mn(cli, tmp_path):
    """Runs `status` at the prompt, in namespaces of its own."""
    (tmp_path / "triangle.csv").write_text(TRIANGLE)
    (tmp_path / "backwards.csv").write_text(BACKWARDS)
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    alone = ["unshare", *as_root, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin", "HOME": str(tmp_path)}
    custom = cli.ok("mn-custom").strip()

    def run(topology):
        command = [*alone, BIN / "mn", "--custom", custom, "--topo", f"slnc,{topology},source=s,sink=t"]
        done = subprocess.run(
            command, input="status\nexit\n", env=environment, capture_output=True, text=True, timeout=90
        )
        assert "Traceback" not in done.stderr and "Cleanup complete" not in done.stderr
        return done

    return run


@pytest.mark.parametrize(
    ("options", "capacity", "is_shaped"),
    [
        ("ideal_links=0,undirected=False", 1, True),
        ("ideal_links=1,undirected=True", 2, False),
        ("ideal-links=no,undirected=on,directed=OFF", 2, True),
    ],
)
def test_a_flag_is_on_only_if_its_value_is_true(mn, options, capacity, is_shaped):
    done = mn(f"triangle.csv,{options}")
    assert done.returncode == 0, done.stderr
    assert f"(C = {capacity}" in done.stdout
    assert ("50 Mbit/s" in done.stdout) == is_shaped


def test_directed(mn):
    assert mn("backwards.csv,directed=0").returncode == 0
    assert "is unreachable from the source" in mn("backwards.csv,directed=yes").stderr


@pytest.mark.parametrize("value", ["maybe", "2", ""])
def test_a_value_that_is_neither_true_nor_false_is_refused(mn, value):
    done = mn(f"triangle.csv,ideal_links={value}")
    assert done.returncode == 2
    assert f'ideal_links is true or false, not "{value}"; write ideal_links=1 or ideal_links=0' in done.stderr
