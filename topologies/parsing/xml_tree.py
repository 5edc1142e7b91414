"""XML to a tree of elements that know their lines. Entities are refused, never expanded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from ...allocation.errors import quoted
from .source import Source
from .tree import MAX_NESTING, MAX_VALUES, TOO_DEEP, TOO_MANY


@dataclass(slots=True)
class Element:
    """An element, with its tag free of any prefix."""

    line: int
    tag: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def all(self, *tags: str) -> list["Element"]:
        """The elements at the end of this path of tags."""
        found = [self]
        for tag in tags:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, *tags: str) -> str:
        """The text of the first element at this path, or nothing."""
        return next(("".join(element.text).strip() for element in self.all(*tags)), "")

    def descendants(self) -> Iterator["Element"]:
        """All the elements inside this one."""
        for child in self.children:
            yield child
            yield from child.descendants()


def parse_xml(source: Source) -> Element:
    """The root element."""
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = expat.ParserCreate()
    stack = [Element(0, "", {})]
    count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        element = Element(parser.CurrentLineNumber + skipped, tag.rpartition(":")[2], attributes)
        if len(stack) > MAX_NESTING or count > MAX_VALUES:
            source.fail(element.line, TOO_DEEP if len(stack) > MAX_NESTING else TOO_MANY)
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        source.fail(line, f"XML entities are never expanded: write out the text of {quoted(name)}")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler = lambda data: stack[-1].text.append(data)
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        source.fail(error.lineno + skipped, f"not valid XML: {expat.ErrorString(error.code)}")
    return stack[0].children[0]
