"""An XML file as elements that know their lines. No entity is expanded, and nothing else is fetched."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException, sax

from relopt.core.errors import InputError
from relopt.files.text import decode, read_bytes

MAX_ELEMENTS, MAX_NESTING = 1_000_000, 200
ROOTS = ("opsa-mef", "open-psa")
_DOCUMENTATION = ("label", "attributes")


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    source: str
    line: int
    text: str = ""  # the start of any, which the format allows only in a label
    children: list["Element"] = field(default_factory=list)  # without labels and attributes, which only document it

    def fault(self, message: str) -> InputError:
        """Return an error that names this element's file and line."""
        return InputError(f"{self.source}, line {self.line}: {message}")

    def required(self, key: str) -> str:
        """Return an attribute's value, and refuse the element if it has none."""
        if not self.attributes.get(key):
            raise self.fault(f'<{self.tag}> has no {key}. Add {key}="...".')
        return self.attributes[key]

    def only_child(self, what: str) -> "Element":
        """Return the one element within this one, and refuse any other number of them."""
        if len(self.children) != 1:
            raise self.fault(f"<{self.tag}> holds {len(self.children)} elements. Give it one {what}.")
        return self.children[0]

    def truth(self) -> bool:
        """Return the value of a Boolean constant."""
        if self.tag not in ("constant", "bool") or self.required("value") not in ("true", "false", "1", "0"):
            raise self.fault(f'this <{self.tag}> is neither true nor false. Write <constant value="true"/> or "false".')
        return self.attributes["value"] in ("true", "1")


def read_elements(path: Path, warnings: list[str]) -> Element:
    """Return the root of an XML file."""
    content, source = read_bytes(path), str(path)
    try:
        try:
            return _parsed(content, source)
        except (DefusedXmlException, InputError):
            raise
        except (SAXParseException, ValueError, LookupError):
            # It may have been saved again in another encoding than the one that it declares.
            text = decode(content, source, warnings)
            if text.lstrip().startswith("<?xml"):
                declaration, _, rest = text.partition("?>")
                text = "\n" * declaration.count("\n") + rest
            return _parsed(text.encode(), source)
    except DefusedXmlException:
        raise InputError(
            f"{source}: it declares XML entities or names another file, and relopt never expands or fetches those. "
            "Remove its <!DOCTYPE>, and put the whole model in this file."
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"{source}, line {error.getLineNumber()}: this is not whole XML: {error.getMessage()}. Correct it there."
        ) from None


def _parsed(content: bytes, source: str) -> Element:
    sax.parseString(content, builder := _Builder(source))
    return builder.root


class _Builder(ContentHandler):
    root: Element

    def __init__(self, source: str) -> None:
        super().__init__()
        self._source, self._count, self._open = source, 0, list[Element]()

    def setDocumentLocator(self, locator: Locator) -> None:
        self._position = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        attributes = {key: value.strip() for key, value in attrs.items()}
        element = Element(name[:80], attributes, self._source, self._position.getLineNumber() or 1)
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise element.fault(f"the file has over {MAX_ELEMENTS:,} elements. Keep only the tree that you need.")
        if len(self._open) > MAX_NESTING:
            raise element.fault(f"it is nested more than {MAX_NESTING} deep. Give the inner formulas their own gates.")
        if name.rpartition(":")[2] == "include":
            raise element.fault(f"relopt does not follow <{element.tag}>. Put the whole model in this file.")
        if not self._open:
            self.root = element
        elif name not in _DOCUMENTATION:
            self._open[-1].children.append(element)
        self._open.append(element)

    def characters(self, content: str) -> None:
        if content.strip() and not any(each.tag in _DOCUMENTATION for each in self._open):
            self._open[-1].text = (self._open[-1].text + content.strip())[:40]

    def endElement(self, name: str) -> None:
        # Another kind of XML is refused for its root, which says more.
        if (element := self._open.pop()).text and self.root.tag in ROOTS:
            raise element.fault(
                f"<{element.tag}> holds the text '{element.text}'. Put a note in a <label>, and a number in "
                '<float value="..."/>.'
            )
