"""Mininet's own topologies, and scripts as people write them."""

from collections import Counter

import pytest
from helpers import DATA
from mininet import topo, topolib
from samples import written

from slnc.topologies import TopologyError, info
from slnc.topologies.readers import read

CLASS_ALONE = """
from mininet.topo import Topo

class Line(Topo):
    def __init__(self, **options):
        Topo.__init__(self, **options)
        h1, h2, s1 = self.addHost("h1"), self.addHost("h2"), self.addSwitch("s1")
        self.addLink(s1, h2, bw=5)
        self.addLink(h1, s1, delay="2ms")
"""
AS_MINIEDIT_EXPORTS = """
from mininet.net import Mininet
from mininet.node import Controller, Host, OVSKernelSwitch
from mininet.cli import CLI
from mininet.log import setLogLevel, info
from mininet.link import TCLink

def network():
    net = Mininet(topo=None, build=False, ipBase="10.0.0.0/8")
    c0 = net.addController(name="c0", controller=Controller, protocol="tcp", port=6633)
    s1 = net.addSwitch("s1", cls=OVSKernelSwitch)
    h1, h2 = (net.addHost(name, cls=Host, defaultRoute=None) for name in ("h1", "h2"))
    net.addLink(s1, h2, cls=TCLink, **{"bw": 5})
    net.addLink(h1, s1, cls=TCLink, delay="2ms")
    net.build()
    for controller in net.controllers:
        controller.start()
    net.get("s1").start([c0])
    CLI(net)
    net.stop()

if __name__ == "__main__":
    setLogLevel("info")
    network()
"""
RUNS_AT_ONCE = CLASS_ALONE + "from mininet.net import Mininet\nnet = Mininet(Line())\nnet.start()\nnet.pingAll()\n"


@pytest.mark.parametrize(
    ("spelling", "made"),
    [
        ("tree,depth=2,fanout=3", topolib.TreeTopo(depth=2, fanout=3)),
        ("linear,4", topo.LinearTopo(4)),
        ("torus,3,3", topolib.TorusTopo(3, 3)),
        ("single,3", topo.SingleSwitchTopo(3)),
    ],
)
def test_built_in_topologies_as_mn_spells_them(spelling, made):
    graph = read(spelling)
    assert list(graph.nodes) == made.nodes()
    assert Counter(frozenset((link.tail, link.head)) for link in graph.links) == Counter(map(frozenset, made.links()))


@pytest.mark.parametrize(
    ("spelling", "phrase"), [("torus,2,2", "torus,X,Y"), ("tree,deep=2", "depth=D"), ("tree,30,30", "limit")]
)
def test_a_built_in_with_bad_arguments(spelling, phrase):
    with pytest.raises(TopologyError, match=phrase):
        info(spelling)


@pytest.mark.parametrize("script", [CLASS_ALONE, AS_MINIEDIT_EXPORTS, RUNS_AT_ONCE], ids=["class", "miniedit", "runs"])
def test_links_keep_their_order_and_settings(tmp_path, script):
    graph = read(written(tmp_path, "mine.py", script))
    assert sorted(graph.nodes) == ["h1", "h2", "s1"]
    assert [(link.tail, link.head, link.bw, link.delay) for link in graph.links] == [
        ("s1", "h2", 5, 0),
        ("h1", "s1", 0, 2),
    ]


def test_reading_starts_no_network_and_runs_no_command(tmp_path):
    script = f"""{CLASS_ALONE}
import os, pathlib, subprocess
from mininet.net import Mininet
os.system("touch {tmp_path}/by-system")
subprocess.call(["touch", "{tmp_path}/by-subprocess"])
net = Mininet(Line())
net["h1"].cmd("touch {tmp_path}/by-host")
net.start()
pathlib.Path("{tmp_path}/after-start").touch()
"""
    assert info(written(tmp_path, "mine.py", script))["notes"] == ["the commands that it runs were skipped"]
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


def test_among_several_classes_the_user_picks(tmp_path):
    path = written(tmp_path, "mine.py", CLASS_ALONE + "class Other(Line):\n    pass\n")
    with pytest.raises(TopologyError, match=r'"Line", "Other"; pick one with .*mine.py:NAME'):
        info(path)
    assert info(f"{path}:Other")["links"] == 2


def built(tmp_path, arguments="", more=""):
    script = f"""
from functools import partial
from mininet.link import TCIntf, TCLink
from mininet.net import Mininet
from mininet.util import custom

class Slow(TCLink):
    def __init__(self, *ends, **options):
        super().__init__(*ends, bw=10, **options)

net = Mininet({arguments})
a, b, c = map(net.addHost, "abc")
first = net.addLink(a, b)
{more}
net.start()
"""
    return read(written(tmp_path, "mine.py", script))


@pytest.mark.parametrize(
    ("arguments", "more", "links"),
    [
        ("link=partial(TCLink, bw=10)", "", [("a", "b", 10)]),
        ("intf=custom(TCIntf, bw=10)", "", [("a", "b", 10)]),
        ("", "net.addLink(b, c, cls=Slow)", [("a", "b", 0), ("b", "c", 10)]),
        ("link=TCLink", "first.intf1.config(bw=10); first.intf2.setIP('10.0.0.9/8')", [("a", "b", 10)]),
        ("", "import time\nwhile not a.cmd('is it up?'): time.sleep(1)", [("a", "b", 0)]),
        ("link=TCLink", "b.defaultIntf().config(10)", [("a", "b", 10)]),
        ("link=TCLink", "net.addLink(a, c); a.intfList()[1].config(bw=10)", [("a", "b", 0), ("a", "c", 10)]),
        (
            "link=TCLink",
            "s = net.addSwitch('s'); s.linkTo(c); s.intf('s-eth1').config(bw=2)",
            [("a", "b", 0), ("s", "c", 2)],
        ),
        ("", "import numpy; net.addLink(b, c, 1, 2, TCLink, bw=numpy.int64(7))", [("a", "b", 0), ("b", "c", 7)]),
        ("", "b.linkTo(c); net.delLinkBetween(b, a)", [("b", "c", 0)]),
        ("", "net.addLink(b, c); net.delHost(a)", [("b", "c", 0)]),
    ],
)
def test_links_however_they_are_made_set_or_removed(tmp_path, arguments, more, links):
    assert [(link.tail, link.head, link.bw) for link in built(tmp_path, arguments, more).links] == links


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        ("a.cmd('tc qdisc add dev a-eth0 root netem delay 5ms')", "by running tc"),
        ("net.start(); a.cmd('tc qdisc add dev a-eth0 root netem delay 5ms')", "by running tc"),
        ("net.start(); net.addLink(b, c)", "after starting it"),
        ("def slow(): a.intf().config(bw=1)\nnet.start(); slow()", "after starting it"),
        ("a.intf('no-such').config(bw=1)", "other than a link's interface"),
        ("Mininet()", "more than one network"),
        ("net.addNAT().configDefault()", "left out the NAT"),
    ],
)
def test_what_cannot_be_followed_is_said(tmp_path, more, phrase):
    (note,) = built(tmp_path, more=more).notes
    assert phrase in note


@pytest.mark.parametrize("script", ["if 1:\n        a = 1\n\tb = 2", "range(4 / 2)", "xrange(2)"])
def test_other_signs_of_python_2(tmp_path, script):
    with pytest.raises(TopologyError, match="Python 2"):
        info(written(tmp_path, "old.py", script))


def test_a_script_that_needs_arguments_says_so_itself_and_can_be_given_them(cli):
    path = DATA / "topologies" / "needs_argument.py"
    cli.here("info", path).refused(2, "give the number of links", "--script-args")
    assert cli.here("info", path, "--script-args", "3", "--json").json["links"] == 3


@pytest.mark.parametrize(
    ("script", "phrase"),
    [
        ("import argparse\np = argparse.ArgumentParser()\np.add_argument('k')\np.parse_args()", "required: k.*-args"),
        ("import sys\nfrom mininet.log import error\nerror('too few\\n')\nsys.exit(1)", '"too few".*--script-args'),
        ("import sys\nsys.argv[1]", "line 2.*--script-args"),
        ("from mininet.topo import Topo\nclass T(Topo):\n  def build(self, n): pass", "'n'.*mine.py:T,ARGS"),
    ],
    ids=["argparse", "log", "argv", "class"],
)
def test_other_ways_to_need_arguments(tmp_path, script, phrase):
    with pytest.raises(TopologyError, match=phrase):
        info(written(tmp_path, "mine.py", script))


@pytest.mark.parametrize(
    ("imports", "add", "link"),
    [
        ("from containernet.net import Containernet\nfrom containernet.link import TCLink", "addDocker", "addLink"),
        (
            "import docker, comnetsemu.tool\nfrom comnetsemu.net import Containernet, VNFManager\n"
            "from mininet.link import TCLink\ndocker.from_env().containers.prune()",
            "addDockerHost",
            "addLinkNamedIfce",
        ),
    ],
    ids=["containernet", "comnetsemu"],
)
def test_containers_are_nodes(tmp_path, imports, add, link):
    script = f"""{imports}
net = Containernet(link=TCLink)
net.{link}(net.{add}("d1", dimage="none"), net.addSwitch("s1"), bw=10)
net.start()
"""
    graph = read(written(tmp_path, "mine.py", script))
    assert [(link.tail, link.head, link.bw) for link in graph.links] == [("d1", "s1", 10)]
