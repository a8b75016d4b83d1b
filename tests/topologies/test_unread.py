"""Every key, column, argument and line of a file is used, or named in a note."""

import json

import pytest
from samples import FILES, TRIANGLES, written

from slnc.topologies import TopologyError, info, load
from slnc.topologies.readers import read
from slnc.topologies.readers.formats import FORMATS, Format

SAMPLES = {suffix: (f"net.{suffix}", text) for suffix, text in FILES.items()} | TRIANGLES
# For each sample: a piece of its text, what replaces that, and how a note or the refusal must name what is new.
PLANTED = {
    "toml": [("edges =", "zebra = 1\nedges =", "zebra"), ('tail = "c"', 'zebra = 1, tail = "c"', "zebra")],
    "gml": [
        ("graph [", "zebra 1 graph [", "zebra"),
        ("graph [", "graph [ zebra [ a 1 ]", "zebra"),
        ("id 1", "id 1 zebra 1", "zebra"),
        ("source 2 target 1", "source 2 target 1 zebra 1", "zebra"),
        ("source 2 target 1", "source 2 target 1 bw 1 bw 2", 'twice, the last one holds: "bw"'),
    ],
    "graphml": [
        ("<graph ", "<zebra/><graph ", "<zebra>"),
        ("<graph ", '<graph zebra="1" ', "zebra"),
        ('<node id="c"/>', '<node id="c" zebra="1"/>', "zebra"),
        ('<node id="c"/>', '<node id="c"><data key="zebra">1</data></node>', "zebra"),
        ('<node id="c"/>', '<node id="c"><data key="zebra"><shape/></data></node>', "zebra"),
        ('target="1"/></graph>', 'target="1"><zebra/></edge></graph>', "<zebra>"),
    ],
    "gexf": [
        ("<graph>", "<zebra/><graph>", "<zebra>"),
        ("<edges>", '<edges zebra="1">', "zebra"),
        ('label="Bern"', 'label="Bern" zebra="1"', "zebra"),
        ('<edge source="b"', '<edge zebra="1" source="b"', "zebra"),
        ('value="40"', 'value="40" zebra="1"', "zebra"),
    ],
    "json": [
        ('{"nodes"', '{"zebra": 1, "nodes"', "zebra"),
        ('{"nodes"', '{"graph": {"zebra": 1}, "nodes"', "zebra"),
        ('{"id": "c"}', '{"id": "c", "zebra": {"a": 1}}', "zebra"),
        ('{"source": 0, "target": "c"', '{"zebra": 0, "source": 0, "target": "c"', "zebra"),
    ],
    "dot": [
        ("rankdir=LR", "zebra=1", "zebra"),
        ("shape=box", "zebra=1", "zebra"),
        ("weight=2", "zebra=1", "zebra"),
        ("inner {", "inner { zebra=1;", "zebra"),
    ],
    "csv": [(",note", ",zebra", "zebra"), ('"a, b"', "a,1", "column 4"), ("source,", "zebra\nsource,", "line 1")],
    "tsv": [("Zürich\tc", "Zürich\tc\t7", "column 3")],
    "txt": [("{}", "{'zebra': 1}", "zebra"), ("1.5", "zebra=1", "zebra")],
    "counted": [("Bern Genf", "Bern Genf 7", "column 3")],
    "matrix": [(",Zürich,B", "zebra\n,Zürich,B", "line 1"), ("Genf,1,1,0\n", "Genf,1,1,0\nzebra\n", "line 5")],
    "adjlist": [("Bern Genf\n", "Bern Genf {'zebra': 1}\n", "zebra")],
    "inet": [("1\t2\t10", "1\t2\t10\t7", "three numbers")],
    "pajek": [
        ("*Vertices", "zebra\n*Vertices", "line 1"),
        ("47.4", "47.4 7", "column 5"),
        ("bw 40", "bw 40 zebra 1", "zebra"),
        ("2 3\n", "2 3 7\n", "weight"),
        ("*Arcs", "*Zebra\n1 2", "lines 5 to 6"),
    ],
    "sndlib": [
        ("META (", "zebra\nMETA (", "line 2"),
        ("  unit", "  zebra = 1\n  unit", "zebra"),
        ("46.9 )", "46.9 ) 7", "column 4"),
        ("( )\n  L2", "( ) 7\n  L2", "column 12"),
        ("DEMANDS", "ZEBRA", "ZEBRA"),
    ],
    "sndlib xml": [
        ("<meta>", "<meta><zebra/>", "<zebra>"),
        ('<node id="Bern"', '<node zebra="1" id="Bern"', "zebra"),
        ("</capacity>", "</capacity><zebra>1</zebra>", "<zebra>"),
    ],
    "brite": [("Nodes: (", "zebra\nNodes: (", "lines 2, 4"), ("E_RT\tU\n2", "E_RT\tU\t7\n2", "column 11")],
    "rocketfuel": [("=Genf r1", "=Genf r1 zebra", "zebra")],
    "rocketfuel-latencies": [("Genf Bern 1", "Genf Bern 1 7", "line 4")],
    "rocketfuel-weights": [("Bern Genf 1", "Bern Genf 1 7", "line 3")],
    "miniedit": [
        ('"version"', '"zebra": 1, "version"', "zebra"),
        ('"hostname": "Genf"', '"hostname": "Genf", "zebra": 1', "zebra"),
        ('"bw": 40', '"bw": 40, "zebra": 1', "zebra"),
        ('"src": "Bern"', '"zebra": 1, "src": "Bern"', "zebra"),
    ],
    "containerlab": [
        ("name:", "zebra: 1\nname:", "zebra"),
        ("  nodes:", "  zebra: 1\n  nodes:", "zebra"),
        ("kind: bridge", "zebra: 1", "zebra"),
        ("graph-posX", "zebra: 1, graph-posX", "zebra"),
        ("bw: 40", "bw: 40, zebra: [1]", "zebra"),
        ("type: veth", "zebra: 1", "zebra"),
        ("interface: p1", "interface: p1, zebra: 1", "zebra"),
    ],
    "kathara": [("[image]", "[zebra]", "zebra"), ("LAB_NAME", "ZEBRA", "ZEBRA"), ("Bern[0]", "z\nBern[0]", "line 4")],
    "p4": [
        ('"links"', '"zebra": 1, "links"', "zebra"),
        ('"Bern": {}', '"Bern": {"zebra": 1}', "zebra"),
        ("2, 40]", "2, 40, 7]", "value 5"),
    ],
    "p4 app": [('"links"', '"zebra": 1, "links"', "zebra"), ('"bw": 40', '"bw": 40, "zebra": 1', "zebra")],
}
REFUSED = ("toml", "inet", "rocketfuel-latencies", "rocketfuel-weights")  # these have no room for anything else
SCRIPT = """
from mininet.net import Mininet
from mininet.topo import Topo

class Pair(Topo):
    def build(self):
        self.addLink(self.addHost("a", {host}), self.addSwitch("b"), {link})

net = Mininet(Pair(), {network})
net.addLink("a", net.addHost("c"), {later})
"""


def test_something_is_planted_in_every_format(tmp_path):
    assert {read(written(tmp_path, *SAMPLES[sample])).format for sample in PLANTED} == set(FORMATS)


@pytest.mark.parametrize(("sample", "old", "new", "name"), [(key, *each) for key in PLANTED for each in PLANTED[key]])
def test_what_is_planted_is_named(tmp_path, sample, old, new, name):
    file_name, text = SAMPLES[sample]
    clean = read(written(tmp_path, file_name, text))
    assert old in text
    assert name not in " ".join(clean.notes)
    path = written(tmp_path, file_name, text.replace(old, new, 1))
    if sample in REFUSED:
        with pytest.raises(TopologyError, match=name):
            read(path, clean.format)
    else:
        planted = read(path, clean.format)
        assert name in " ".join(planted.notes)
        assert [(link.tail, link.head) for link in planted.links] == [(link.tail, link.head) for link in clean.links]


@pytest.mark.parametrize(
    ("text", "take_a_link", "note"),
    [
        (
            '{"one": {"ends": "ab", "bw": 1}, "two": 2}',
            lambda source: source.json.take("one").take("ends"),
            'the file\'s "two", "bw"',
        ),
        ('<n><l ends="ab" bw="1"/></n>', lambda source: source.xml.children("l")[0].take("ends"), 'the file\'s "bw"'),
        (
            "ab 1\ncd",
            lambda source: source.take(source.lines()[0], ["ends"]).take("ends"),
            'line 2; the file\'s "column 2"',
        ),
    ],
    ids=["json", "xml", "lines"],
)
def test_a_new_reader_cannot_forget(tmp_path, monkeypatch, text, take_a_link, note):
    def parse(source):
        source.builder.link(*take_a_link(source), directed=False)
        return source.builder.build()

    monkeypatch.setitem(FORMATS, "new", Format("a new format", parse))
    assert read(written(tmp_path, "a.txt", text), "new").notes == (f"left out {note}",)


def test_the_arguments_of_a_script(tmp_path):
    text = SCRIPT.format(host="ip='10.0.0.1'", link="7, use_htb=True", network="autoSetMacs=True", later="None, 3")
    assert info(written(tmp_path, "mine.py", text))["unread"] == {
        "links": ["port1", "port2", "use_htb"],
        "nodes": ["ip"],
        "file": ["autoSetMacs"],
    }
    assert read(written(tmp_path, "mine.py", SCRIPT.format(host="", link="", network="", later=""))).notes == ()


def test_a_long_list_is_cut_short_in_the_note_and_whole_in_the_facts(tmp_path):
    keys = [f"key{number}" for number in range(30)]
    text = json.dumps({"links": [{"source": "a", "target": "b"} | dict.fromkeys(keys, 1)]})
    facts = info(path := written(tmp_path, "a.json", text))
    assert facts["unread"] == {"links": keys}
    with pytest.warns(UserWarning, match='"key9" and 20 more$'):
        load(path, source="a", sinks=["b"])


def test_the_catalogue_entry_of_a_zoo_map_hides_nothing(tmp_path):
    entry = " ".join(f'{key} "x"' for key in ("Network", "GeoLocation", "ToolsetVersion", "DateYear", "Creator"))
    text = f"graph [ {entry} zebra 1 node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]"
    assert read(written(tmp_path, "a.gml", text)).notes == ('left out the file\'s "zebra" and its Zoo catalogue entry',)
