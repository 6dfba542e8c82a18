"""XML to a tree without namespaces, within limits, and with no entities."""

import io
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from parkgrid.models.errors import InputError
from parkgrid.scheduler.files.limits import MOST_XML_BYTES, MOST_XML_DEPTH, MOST_XML_ELEMENTS, require_at_most


def parse_xml(text: str) -> Element:
    """Namespaces are dropped, because they change with every version of a format while its names stay."""
    require_at_most(len(text), MOST_XML_BYTES, "bytes of XML")
    depth = count = 0
    try:
        for event, element in iterparse(io.StringIO(text.strip()), ("start", "end"), forbid_dtd=True):
            if event == "start":
                depth, count = depth + 1, count + 1
                require_at_most(depth, MOST_XML_DEPTH, "levels of nesting")
                require_at_most(count, MOST_XML_ELEMENTS, "XML elements")
            else:
                depth, element.tag = depth - 1, element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError("declares a document type or entities, which are not read. Remove its <!DOCTYPE>.") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"is not valid XML ({error}). Mend it, or copy the file again.") from None
    return element


def text_at(element: Element, *paths: str) -> str:
    """The first text at any of the paths, or nothing."""
    return next(filter(None, ((element.findtext(path) or "").strip() for path in paths)), "")
