"""A file as a reader gets it. Whatever the reader does not take from it is named in a note, without its doing.

A reader asks for the file as JSON, XML, lines or a table, takes what it understands, and fills the `builder`.
`account_for` then names every key, column and line that is left.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from slnc.topologies.errors import listing
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.readers.records import Element, Record, leftovers, parse_xml
from slnc.topologies.readers.tables import Row, Table, read_table
from slnc.topologies.text import parse_json
from slnc.topologies.unread import Unread
from slnc.topologies.wiretap import refuse_repeated_names

Document = TypeVar("Document", Record, Element, list[Any])


class Source:
    def __init__(self, text: str, options: ReadOptions) -> None:
        self.text, self.options = text, options
        self.builder = GraphBuilder(options)
        self._documents: list[Any] = []
        self._unread_lines: set[int] = set()

    def watch(self, document: Document) -> Document:
        """For a document of records that a reader has parsed itself."""
        self._documents.append(document)
        return document

    @functools.cached_property
    def json(self) -> Any:
        document = parse_json(self.text, Record.of)
        if isinstance(document, dict) and '"wiretap"' in self.text:
            refuse_repeated_names(self.text)
        self.watch([document])
        return document

    @functools.cached_property
    def xml(self) -> Element:
        return self.watch(parse_xml(self.text))

    @functools.cached_property
    def table(self) -> Table:
        table = read_table(self.text)
        self._unread_lines.update(row.line for row in table.rows)
        self.builder.delimiter = table.delimiter
        return table

    def lines(self, split: Callable[[str], list[str]] = str.split, comments: tuple[str, ...] = ("#",)) -> list[Row]:
        """Those that hold more than a comment, as words."""
        lines = enumerate(self.text.split("\n"), 1)
        rows = [Row(number, split(line), None) for number, line in lines if not line.lstrip().startswith(comments)]
        rows = [row for row in rows if row.cells]
        self._unread_lines.update(row.line for row in rows)
        return rows

    def take(self, row: Row, names: Sequence[str]) -> Record:
        """The row's cells under these names. Any further ones are called by their columns' numbers."""
        self._unread_lines.discard(row.line)
        record = Record(zip(names, row.cells, strict=False))
        for place in range(len(names), len(row.cells)):
            record[column_name(place)] = row.cells[place]
        if row.attributes:
            record.update(row.attributes)
        self._documents.append(record)
        return record

    def take_whole(self, rows: Iterable[Row]) -> None:
        """For rows of which every cell is used, or that a note of the reader's own names."""
        for row in rows:
            self._unread_lines.discard(row.line)
            if row.attributes:
                self._documents.append(Record(row.attributes))

    def account_for(self, graph: Graph) -> Graph:
        unread, left = Unread(graph.unread), leftovers(self._documents)
        unread.add("file", *left.unread)
        unread.add("lines", *sorted(self._unread_lines))
        notes = [f"where a key comes twice, the last one holds: {listing(left.repeated)}"] if left.repeated else []
        return dataclasses.replace(graph, notes=(*graph.notes, *notes), unread=unread.names())


def column_name(place: int) -> str:
    return f"column {place + 1}"
