"""Topology files, in every format that is read."""

# One network in each format: a parallel link, a self-loop, an accent and a space.
LINKS = [("Zürich", "New York"), ("Zürich", "New York"), ("Zürich", "c"), ("c", "New York")]
FILES = {
    "gml": """# a comment
graph [ Source "http://example.org/map"
  node [ id 0 label "Zürich" Longitude 8.5 Latitude 47.4 ] node [ id 1 label "New York" ] node [ id 2 label "c" ]
  edge [ source 0 target 1 ] edge [ source 0 target 1 ] edge [ source 2 target 2 ]
  edge [ source 0 target 2 ] edge [ source 2 target 1 ] ]
""",
    "graphml": """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="d0" for="node" attr.name="label"/>
<graph edgedefault="undirected"><node id="0"><data key="d0">Zürich</data></node>
<node id="1"><data key="d0">New York</data></node><node id="c"/>
<edge source="0" target="1"/><edge source="0" target="1"/><edge source="c" target="c"/>
<edge source="0" target="c"/><edge source="c" target="1"/></graph></graphml>
""",
    "json": """{"nodes": [{"id": 0, "name": "Zürich"}, {"id": "New York"}, {"id": "c"}],
"links": [{"source": 0, "target": "New York"}, {"source": 0, "target": "New York"},
{"source": "c", "target": "c"}, {"source": 0, "target": "c"}, {"source": "c", "target": "New York"}]}
""",
    "dot": """/* a comment */ graph "a name" { rankdir=LR; node [shape=box, label="\\N"]
  0 [label="Zürich"]; 0:port -- "New York" [weight=2]
  0 -- { "New " + "York" c } // a subgraph
  c -- c; subgraph inner { c -- "New York" } }
""",
    "csv": 'source,target,note\nZürich,New York,"a, b"\nZürich, "New York"\n\nc,c\nZürich,c\nc,New York\n',
    "tsv": "# a comment\nZürich\tNew York\nZürich\tNew York\nZürich\tc\nc\tNew York\n",
    "txt": 'Zürich "New York" {}\nZürich   "New York"\n% a comment\nZürich c 1.5\nc "New York"\n',
    "semicolons.csv": "Links, 2026\nWeight;From;To\n1,5;Zürich;New York\n1;Zürich;New York\n"
    ";;\n1;Zürich;c\n1;c;New York\n",
    "toml": 'edges = [["Zürich", "New York"], ["Zürich", "New York"],\n'
    '["Zürich", "c"], {tail = "c", head = "New York"}]\n',
}
# A triangle in each format that has no parallel links, or no free names. By format: a file's name, and its text.
TRIANGLES = {
    "sndlib": (
        "net.txt",
        """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  Zürich ( 8.5 47.4 )
  Bern ( 7.4 46.9 )
  Genf ( 6.1 46.2 )
)
LINKS (
  L1 ( Zürich Bern ) 40.00 0.00 0.00 0.00 ( )
  L2 ( Bern Genf ) 0.00 0.00 0.00 0.00 ( )
  L3 ( Zürich Genf ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Genf Zürich ) 1 5.00 UNLIMITED
)
""",
    ),
    "sndlib xml": (
        "net.xml",
        """<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0"><meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes coordinatesType="geographical">
<node id="Zürich"><coordinates><x>8.5</x><y>47.4</y></coordinates></node><node id="Bern"/><node id="Genf"/></nodes>
<links><link id="L1"><source>Zürich</source><target>Bern</target>
<preInstalledModule><capacity>40.0</capacity></preInstalledModule></link>
<link id="L2"><source>Bern</source><target>Genf</target></link>
<link id="L3"><source>Zürich</source><target>Genf</target></link></links></networkStructure>
<demands><demand id="D1"><source>Genf</source><target>Zürich</target></demand></demands></network>
""",
    ),
    "rocketfuel": (
        "1.cch",
        """1 @Zürich,+CH + bb (2) &1 -> <2> <3> {-9} =Zürich r0
2 @Bern,+CH (2) -> <1> <3> =Bern! r1
3 @Genf,+CH (2) -> <1> <2> =Genf r1
-9 =outside r1
""",
    ),
    "rocketfuel-latencies": (
        "latencies.intra",
        "Zürich Bern 2\nBern Zürich 2\nBern Genf 1\nGenf Bern 1\nZürich Genf 3\nGenf Zürich 3\n",
    ),
    "rocketfuel-weights": ("weights.intra", "Zürich Bern 2.5\nBern Zürich 2.5\nBern Genf 1\nZürich Genf 3\n"),
    "brite": (
        "net.brite",
        """Topology: ( 3 Nodes, 3 Edges )
Model (1 - RTWaxman):  3 10 10 1  2  0.15 0.2 1 1 10.0 1024.0

Nodes: ( 3 )
0	8.5	47.4	2	2	-1	RT_NODE
1	7	46	2	2	-1	RT_NODE
2	6	46	2	2	-1	RT_NODE

Edges: ( 3 )
0	0	1	1.4	2	40.0	-1	-1	E_RT	U
1	1	2	1.0	-1	-1	-1	-1	E_RT	U
2	0	2	2.2	-1	-1	-1	-1	E_RT	U
""",
    ),
    "inet": ("net.inet", "3 3\n0\t8.5\t47.4\n1\t7\t46\n2\t6\t46\n0\t1\t14\n1\t2\t10\n0\t2\t22\n"),
    "counted": ("net.txt", "3 3\nZürich Bern\nBern Genf\nZürich Genf\n"),
    "matrix": ("net.csv", ",Zürich,Bern,Genf\nZürich,0,1,1\nBern,1,0,1\nGenf,1,1,0\n"),
    "adjlist": ("net.txt", "Zürich: Bern Genf\nBern: Zürich Genf\nGenf: Zürich Bern\n"),
    "gexf": (
        "net.gexf",
        """<?xml version="1.0"?>
<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz"><graph>
<attributes class="edge"><attribute id="0" title="bw" type="double"/></attributes>
<nodes><node id="a" label="Zürich"><viz:position x="8.5" y="47.4"/></node>
<node id="b" label="Bern"/><node id="c" label="Genf"/></nodes>
<edges><edge source="a" target="b"><attvalues><attvalue for="0" value="40"/></attvalues></edge>
<edge source="b" target="c"/><edge source="a" target="c"/></edges></graph></gexf>
""",
    ),
    "pajek": (
        "net.net",
        '*Vertices 3\n1 "Zürich" 8.5 47.4\n2 "Bern"\n3 Genf\n*Arcs\n*Edges\n1 2 1 bw 40\n2 3\n1 3\n',
    ),
    "miniedit": (
        "net.mn",
        """{"application": {"ipBase": "10.0.0.0/8"}, "controllers": [],
"hosts": [{"number": "1", "opts": {"hostname": "Zürich"}, "x": "8.5", "y": "-47.4"},
{"number": "2", "opts": {"hostname": "Genf"}}], "switches": [{"number": "1", "opts": {"hostname": "Bern"}}],
"links": [{"src": "Zürich", "dest": "Bern", "opts": {"bw": 40, "delay": "2ms"}},
{"src": "Bern", "dest": "Genf", "opts": {}}, {"src": "Zürich", "dest": "Genf", "opts": {}}], "version": "2"}
""",
    ),
    "containerlab": (
        "net.clab.yml",
        """name: triangle
topology:
  nodes:
    Zürich: {kind: linux, labels: {graph-posX: 8.5, graph-posY: -47.4}}
    Bern:
    Genf: {kind: bridge}
  links:
    - endpoints: ["Zürich:eth1", "Bern:eth1"]
      vars: {bw: 40}
    - {type: veth, endpoints: [{node: Bern, interface: eth2}, {node: Genf, interface: p1}]}
    - endpoints: ["Zürich:eth2", "Genf:p2"]
    - endpoints: ["Bern:eth3", "host:bern"]
""",
    ),
    "kathara": (
        "lab.conf",
        """LAB_NAME="triangle"
Zürich[0]="A"
Zürich[image]="kathara/frr"
Bern[0]=A
Bern[1]="B/02:00:00:00:00:01"
Genf[0]="B"
Genf[1]="C"  # back to the start
Zürich[1]="C"
""",
    ),
    "p4": (
        "topology.json",
        """{"hosts": {"Zürich": {"ip": "10.0.1.1/24"}}, "switches": {"Bern": {}, "Genf": {}},
"links": [["Zürich", "Bern-p1", 2, 40], ["Bern-p2", "Genf-p1"], ["Zürich", "Genf-p2"]]}
""",
    ),
    "p4 app": (
        "p4app.json",
        """{"program": "a.p4", "topology": {"hosts": {"Zürich": {}}, "switches": {"Bern": {}, "Genf": {}},
"links": [["Zürich", "Bern", {"bw": 40, "delay": "2ms"}], ["Bern", "Genf"], ["Zürich", "Genf"]]}}
""",
    ),
}
SAVED_AS = {
    "utf-8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
}


def written(tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
