"""The tables of a JSON, YAML, GML or XML document, which remember what a reader has taken from them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self
from xml.parsers import expat

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import check_nesting
from slnc.topologies.unread import is_empty

_TEXT_BUFFER = 2**20


class Record(dict[str, Any]):
    """Keys and values. A key counts as read only after `take` or `rest`; anything else is a mere look."""

    taken: tuple[str, ...] = ()
    repeated: tuple[str, ...] = ()
    is_handed_on = False

    @classmethod
    def of(cls, pairs: Sequence[tuple[str, Any]]) -> Self:
        """Of a key that comes twice, the last value holds."""
        record = cls(pairs)
        if len(record) < len(pairs):
            record.repeated = tuple(key for key, times in Counter(key for key, _ in pairs).items() if times > 1)
        return record

    def take(self, key: str, default: Any = None) -> Any:
        """The records inside the value must still be read."""
        if key not in self:
            return default
        if key not in self.taken:
            self.taken += (key,)
        return self[key]

    def take_all(self) -> list[tuple[str, Any]]:
        """For a table whose keys are names, such as those of nodes."""
        self.taken = tuple(self)
        return list(self.items())

    def rest(self) -> dict[str, Any]:
        """All that was not taken. The caller must hand it to the builder, which uses or names each key."""
        self.is_handed_on = True
        taken = self.taken
        return {key: value for key, value in self.items() if key not in taken}


class Leftovers(NamedTuple):
    unread: dict[str, None]
    repeated: dict[str, None]


def leftovers(documents: list[Any]) -> Leftovers:
    """The keys that no reader took, from these documents and all that was taken from them."""
    found = Leftovers({}, {})
    seen: set[int] = set()  # YAML's aliases share their values
    queue = list(documents)
    for item in queue:
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, Record):
            if item.repeated:
                found.repeated.update(dict.fromkeys(item.repeated))
            if not item.is_handed_on and len(item.taken) < len(item):
                taken = set(item.taken)
                found.unread.update({key: None for key in item if key not in taken and not is_empty(item[key])})
            item = [item[key] for key in item.taken]
        queue += [value for value in item if isinstance(value, Record | list)]
    return found


# XML


class Element(Record):
    """Its attributes by their names, and the lists of its children under keys such as "<node>".

    `text` is that before its first child, and `place` counts the document's elements in their order.
    """

    tag = ""
    text = ""
    place = 0

    def children(self, *tags: str) -> list["Element"]:
        """Takes them, in the document's order."""
        found = [child for tag in tags for child in self.take(f"<{tag}>", ())]
        return sorted(found, key=lambda child: child.place) if len(tags) > 1 else found

    def find(self, *path: str) -> list["Element"]:
        """Takes the elements at the end of this path of tags."""
        level = [self]
        for tag in path:
            level = [child for element in level for child in element.children(tag)]
        return level

    def text_at(self, *path: str) -> str:
        """Of the first element at the end of this path."""
        return next((element.text.strip() for element in self.find(*path)), "")

    def descendants(self, tag: str) -> Iterator["Element"]:
        """Looks at those with this tag, and takes nothing."""
        for value in self.values():
            for child in value if isinstance(value, list) else ():
                if child.tag == tag:
                    yield child
                yield from child.descendants(tag)

    def required(self, attribute: str) -> str:
        if attribute not in self:
            raise TopologyError(f'a <{self.tag}> has no "{attribute}"; add one')
        return str(self.take(attribute))


def parse_xml(text: str) -> Element:
    """A tree of bounded depth, with no entity ever expanded. Names lose their namespace's prefix."""
    document = Element()
    stack, count, has_a_child = [document], 0, False

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count, has_a_child
        check_nesting(len(stack))
        element = Element(attributes)
        element.tag, element.place = name.rpartition(":")[2], count
        stack[-1].setdefault(f"<{element.tag}>", []).append(element)
        stack.append(element)
        count, has_a_child = count + 1, False

    def end(_: str) -> None:
        nonlocal has_a_child
        stack.pop()
        has_a_child = True

    def add_text(text: str) -> None:
        if not has_a_child:
            stack[-1].text += text

    parser = expat.ParserCreate(encoding="utf-8")
    parser.buffer_text, parser.buffer_size = True, _TEXT_BUFFER
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise TopologyError(f"not valid XML: {error}; mend it there, or export it again") from None
    ((root,),) = document.values()
    for attribute in root:  # these say which format it is
        if attribute.startswith(("xmlns", "xsi:")) or attribute == "version":
            root.take(attribute)
    return root


def _refuse_entity(name: str, *_: object) -> None:
    raise TopologyError(f'it declares the XML entity "{name}", and entities are not read; remove the DOCTYPE')


# The shapes of a JSON or YAML document's parts


def as_record(value: object, what: str) -> Record:
    """YAML's empty value is empty text."""
    if value is None or value == "":
        return Record()
    if not isinstance(value, Record):
        raise TopologyError(f"{what} must be a table of keys and values; mend it")
    return value


def as_list(value: object, what: str) -> list[Any]:
    if value is None or value == "":
        return []
    if not isinstance(value, list):
        raise TopologyError(f"{what} must be a list; mend it")
    return value


def as_name(value: object, what: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise TopologyError(f"{what} must be a node's name; mend it")
    return str(value)
