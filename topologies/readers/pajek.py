"""Pajek's .net: numbered vertices, then sections of arcs, edges, lists or a matrix."""

import re
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_size

_WORD = re.compile(r'"([^"]*)"|(\S+)')

Row = tuple[int, list[str]]


def parse(text: str) -> Graph:
    builder, vertices, first_mode = GraphBuilder(), 0, 0
    for (number, (title, *counts)), rows in _sections(text):
        name = title.lower()
        if name in ("*network", "*partition", "*vector", "*vertices") and vertices:
            builder.note("only its first network was read")
            break
        if name == "*vertices":
            vertices = _whole(counts[0] if counts else "", number)
            first_mode = int(counts[1]) if counts[1:] and counts[1].isdecimal() and len(counts[1]) < 9 else 0
            _add_vertices(builder, vertices, rows)
        elif name in ("*arcs", "*edges", "*arcslist", "*edgeslist"):
            _add_links(builder, vertices, name, rows)
        elif name == "*matrix":
            _add_matrix(builder, vertices, first_mode, rows)
        elif name != "*network":
            builder.note(f"left out the section {title[:40]}")
    return builder.build()


def _sections(text: str) -> Iterator[tuple[Row, list[Row]]]:
    sections: list[tuple[Row, list[Row]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if line.lstrip().startswith("*"):
            sections.append(((number, words), []))
        elif words and sections and not line.lstrip().startswith(("%", "#")):
            sections[-1][1].append((number, words))
    return iter(sections)


def _add_vertices(builder: GraphBuilder, count: int, rows: list[Row]) -> None:
    check_size(count, 0)
    for vertex in range(1, count + 1):
        builder.node(vertex)
    for number, (key, *rest) in rows:
        builder.node(_vertex(key, count, number), dict(zip(("label", "x", "y"), rest, strict=False)))


def _add_links(builder: GraphBuilder, count: int, section: str, rows: list[Row]) -> None:
    is_list = section.endswith("list")
    for number, words in rows:
        words = words[1:] if words[0].endswith(":") else words  # the number of a relation
        if len(words) < 2 and not is_list:
            raise TopologyError(f"line {number} does not name two vertices; mend it, or start it with %")
        tail, *heads = (_vertex(word.lstrip("-"), count, number) for word in (words if is_list else words[:2]))
        attributes = {} if is_list else dict(zip(words[3::2], words[4::2], strict=False))
        for head in heads:
            builder.link(tail, head, section.startswith("*arcs"), attributes)


def _add_matrix(builder: GraphBuilder, count: int, first_mode: int, rows: list[Row]) -> None:
    """With two modes, the rows are the first mode's vertices and the columns the second's."""
    entries = [word for _, words in rows for word in words]
    height, width = (first_mode, count - first_mode) if first_mode else (count, count)
    if len(entries) != height * width or width < 1:
        raise TopologyError(f"its matrix must have {height} x {width} entries, but it has {len(entries)}")
    for place, entry in enumerate(entries):
        if not re.fullmatch(r"-?0*\.?0*", entry):
            row, column = divmod(place, width)
            builder.link(row + 1, first_mode + column + 1, directed=not first_mode)


def _whole(word: str, line: int) -> int:
    if not word.isdecimal() or len(word) > 9:
        raise TopologyError(f'line {line} has "{word[:40]}" where Pajek has a number; mend it')
    return int(word)


def _vertex(word: str, count: int, line: int) -> int:
    if not 1 <= (vertex := _whole(word, line)) <= count:
        raise TopologyError(f"line {line} names vertex {vertex}, and *Vertices says that there are {count}")
    return vertex
