"""XML as a tree, with no entity ever expanded and with bounded depth. Names lose their namespace's prefix."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import check_nesting


def parse_xml(text: str) -> Element:
    builder, depth = TreeBuilder(), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        check_nesting(depth := depth + 1)
        builder.start(name.rpartition(":")[2], attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(name.rpartition(":")[2])

    parser = expat.ParserCreate(encoding="utf-8")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise TopologyError(f"not valid XML: {error}; mend it there, or export it again") from None
    return builder.close()


def needed(element: Element, attribute: str) -> str:
    if attribute not in element.attrib:
        raise TopologyError(f'a <{element.tag}> has no "{attribute}"; add one')
    return element.attrib[attribute]


def _refuse_entity(name: str, *_: object) -> None:
    raise TopologyError(f'it declares the XML entity "{name}", and entities are not read; remove the DOCTYPE')
