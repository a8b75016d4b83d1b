"""GraphML, read as a stream of events so that entities are never expanded and depth is bounded."""

from typing import Any
from xml.parsers import expat

from ..errors import TopologyError
from ..graph import Graph, GraphBuilder
from ..limits import check_nesting


def parse(text: str) -> Graph:
    reader = _Reader()
    parser = expat.ParserCreate(encoding="utf-8")
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.text
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        raise TopologyError(f"not valid GraphML: {error}; mend it there, or export it again") from None
    return reader.builder.build()


def _refuse_entity(name: str, *_: object) -> None:
    raise TopologyError(f'it declares the XML entity "{name}", and entities are not read; remove the DOCTYPE')


class _Reader:
    def __init__(self) -> None:
        self.builder = GraphBuilder()
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, dict[str, str], dict[str, Any]]] = []
        self._text: list[str] = []
        self._directed = False

    def start(self, qualified: str, attributes: dict[str, str]) -> None:
        tag = qualified.rpartition(":")[2]
        self._open.append((tag, attributes, dict(self._defaults.get(tag, {}))))
        check_nesting(len(self._open))
        if tag in ("data", "default", "NodeLabel"):
            self._text = []
        elif tag == "key":
            self._key_names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        elif tag == "graph":
            self._directed = attributes.get("edgedefault") == "directed"
        elif tag == "hyperedge":
            raise TopologyError("it has a hyperedge; replace that with a node and ordinary edges")
        for required in {"node": ("id",), "edge": ("source", "target")}.get(tag, ()):
            if required not in attributes:
                raise TopologyError(f'a <{tag}> has no "{required}"; add one')

    def text(self, characters: str) -> None:
        self._text.append(characters)

    def end(self, _: str) -> None:
        tag, attributes, values = self._open.pop()
        if tag == "node":
            self.builder.node(attributes["id"], values)
        elif tag == "edge":
            directed = attributes.get("directed", str(self._directed)).lower() in ("true", "1")
            self.builder.link(attributes["source"], attributes["target"], directed, attributes | values)
        elif tag == "graph":
            self.builder.attributes |= values
        elif tag in ("data", "default", "NodeLabel") and self._open:
            self._store(tag, attributes.get("key", ""), "".join(self._text).strip())

    def _store(self, tag: str, key: str, value: str) -> None:
        _, parent, parent_values = self._open[-1]
        if tag == "data":
            parent_values[self._key_names.get(key, key)] = value
        elif tag == "default":
            for kind, defaults in self._defaults.items():
                if parent.get("for", "all") in (kind, "all"):
                    defaults[parent.get("attr.name", "")] = value
        elif nodes := [values for name, _, values in self._open if name == "node"]:
            nodes[-1].setdefault("label", value)  # yEd keeps labels in its own element
