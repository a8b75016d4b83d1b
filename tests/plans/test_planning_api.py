"""`plan`'s keywords, the help of the planning API, and what planning needs from the machine."""

import inspect
import subprocess
import sys

import networkx
import pytest
from helpers import DATA

import slnc.controller
from slnc import topologies
from slnc.controller import InputError, core, plan


def test_directed_uses_links_only_as_they_are_written(tmp_path):
    path = tmp_path / "square.txt"
    path.write_text("s a\na t\ns b\nt b\n")
    assert plan(path, source="s", sinks=["t"]).capacity == 2
    assert plan(path, source="s", sinks=["t"], directed=True).capacity == 1


def test_the_time_limit_bounds_the_orientation():
    ring = networkx.cycle_graph(6)  # only the solver can prove that two sinks on a ring cannot both have two paths
    assert plan(ring, source=0, sinks=[2, 4]).topology.optimal is True
    assert plan(ring, source=0, sinks=[2, 4], time_limit=0).topology.optimal is False


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "256"}, "the field and the seed are whole numbers, not '256' and 0"),
        ({"seed": None}, "the field and the seed are whole numbers, not None and None"),
        ({"construction": 4}, 'unknown construction "4"; choose from "auto", "1", "2", "3", "universal", "strong"'),
        ({"paths": "long"}, 'unknown paths "long"; choose from "quiet", "shortest"'),
    ],
)
def test_a_bad_value_keeps_its_released_message(options, message):
    with pytest.raises(InputError) as error:
        plan("paper", **options)
    assert str(error.value) == message


def test_help_explains_every_argument():
    names = ("plan", "custom_plan", "save_plan", "load_plan", "wiretap_sets", "Plan", "Mode")
    public = [getattr(slnc.controller, name) for name in names]
    public += [getattr(package, name) for package in (topologies, core) for name in package.__all__]
    public += [type(core.make_field(2))]
    public.remove(topologies.TopologyError)
    for kind in list(filter(inspect.isclass, public)):
        public += [getattr(kind, name) for name in vars(kind) if not name.startswith("_")]
    for each in filter(callable, public):
        arguments = inspect.signature(each).parameters.keys() - {"self"}
        assert each.__doc__ and [name for name in arguments if f" {name}: " not in each.__doc__] == [], each


WITHOUT_LINUX = """
import importlib, os, pkgutil, select, signal, socket, sys

for module, names in (
    (os, "memfd_create pidfd_open eventfd sched_getaffinity setns unshare"),
    (select, "epoll"),
    (signal, "pidfd_send_signal"),
    (socket, "AF_PACKET AF_NETLINK"),
):
    for name in names.split():
        vars(module).pop(name, None)

started = []
starts = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.fork")
sys.addaudithook(lambda event, arguments: event in starts and started.append(arguments))

for name in ("slnc.topologies", "slnc.controller.core", "slnc.controller.plans"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
        importlib.import_module(module.name)

from slnc.controller import plan

plan("paper"), plan("layered,3,2"), plan("tree,2", source="h1", sinks=["h4"]), plan(sys.argv[1])
assert not started, started
"""


def test_planning_starts_no_program_and_uses_no_call_of_linux():
    subprocess.run([sys.executable, "-c", WITHOUT_LINUX, DATA / "paper-gf5.toml"], check=True)
