"""HTML and SVG as a tree of elements, so that no name from the cluster can become markup."""

from xml.etree.ElementTree import Element

from qgars_agent.cli.terminal import printable


def tag(name: str, /, *content: Element | str, **attributes: object) -> Element:
    """In an attribute's name `_` stands for `-`, and `class_` for `class`."""
    element = Element(name)
    for key, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else str(value)
        element.set(key.rstrip("_").replace("_", "-"), text)
    element.text = "".join(printable(each) for each in content if isinstance(each, str))
    element.extend(each for each in content if isinstance(each, Element))
    return element
