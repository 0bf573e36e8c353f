"""Users' text in places that give some characters a meaning."""

import re
from urllib.parse import quote

_BREAKS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


def percent_encode(name: str, reserved: str) -> str:
    """With the reserved characters, and those that can't be printed, written as in a URL."""
    if name.isprintable() and set(reserved).isdisjoint(name):
        return name
    return "".join(
        quote(each, safe="") if each in reserved or not each.isprintable() else each for each in name
    )


def one_line(text: str) -> str:
    r"""
    >>> one_line("pump\r\n7")
    'pump 7'
    """
    return text if text.isprintable() else _BREAKS.sub(" ", text)


def shorten(text: str, most: int) -> str:
    """
    >>> shorten("replace the bearing", 10)
    'replace...'
    """
    return text if len(text) <= most else text[: max(most - 3, 0)] + "..."
