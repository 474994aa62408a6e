"""The page is built as a tree and written by the standard library, so text can never be markup."""

from xml.etree.ElementTree import Element, SubElement


def add(parent: Element, tag: str, text: str = "", /, **attributes: str | float) -> Element:
    """`tag` may carry classes, as in "td.figure.bad"."""
    name, *classes = filter(None, tag.split("."))
    values = {k: v if isinstance(v, str) else f"{round(v, 1):g}" for k, v in attributes.items()}
    child = SubElement(parent, name, values | ({"class": " ".join(classes)} if classes else {}))
    child.text = text
    return child
