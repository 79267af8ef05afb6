"""Reads a stranger's XML into a small tree: no DOCTYPE, a limit on its size, and names without their namespaces."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

MAX_DEPTH = 32


class XmlError(Exception):
    """It is not well formed, or is past a limit."""


@dataclass
class Node:
    """An element. Its name and its attributes' are in lower case."""

    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)
    text: str = ""

    def descendants(self, *names: str) -> Iterator["Node"]:
        """Those with any of these names, in the document's order."""
        for child in self.children:
            if child.name in names:
                yield child
            yield from child.descendants(*names)

    def find(self, name: str) -> "Node | None":
        return next(self.descendants(name), None)


def parse_xml(body: bytes, max_elements: int) -> Node:
    """A nameless node that holds the root."""
    path = [Node("")]
    count = 0

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > max_elements:
            raise XmlError(f"it has more than {max_elements} elements")
        if len(path) > MAX_DEPTH:
            raise XmlError(f"it is nested more than {MAX_DEPTH} deep")
        node = Node(_local(name), {_local(key): value.strip() for key, value in attributes.items()})
        path[-1].children.append(node)
        path.append(node)

    def end(name: str) -> None:
        path.pop()

    def add_text(text: str) -> None:
        path[-1].text += text

    def refuse_doctype(*_: object) -> None:
        raise XmlError("it has a DOCTYPE, and entities are not allowed")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = begin
    parser.EndElementHandler = end
    parser.CharacterDataHandler = add_text
    parser.StartDoctypeDeclHandler = refuse_doctype
    is_utf_16 = b"\0" in body[:4]
    try:
        parser.Parse(body if is_utf_16 else body.strip(b" \t\r\n\0"), True)
    except (expat.ExpatError, ValueError, LookupError) as error:  # the last two are for its encoding
        raise XmlError(str(error)) from None
    return path[0]


def escaped(text: str) -> str:
    """For an attribute or an element's text."""
    return "".join(f"&#{ord(character)};" if character in "&<>\"'" else character for character in text)


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
