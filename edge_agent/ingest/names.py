"""The names of assets and signals: what every output can carry, and how input is quoted in a message."""

from functools import lru_cache
from unicodedata import normalize

from edge_agent.errors import InputError

MAX_NAME_LENGTH = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))


def clean_name(name: object, of: str = "asset") -> str:
    """One spelling for names that look alike. Raises InputError for one that some output would garble.

    >>> clean_name(" pump\\N{NO-BREAK SPACE}7 "), clean_name(7.0)
    ('pump 7', '7')
    """
    if type(name) is str and len(name) <= MAX_NAME_LENGTH:
        return _clean(name, of)
    if isinstance(name, bool) or not isinstance(name, str | int | float):
        raise InputError(f"the {of} name must be text or a number, not {shown(name)}")
    text = str(int(name) if isinstance(name, float) and name.is_integer() else name)
    check_length(text, of)
    return _clean(text, of)


def check_length(name: str, of: str) -> None:
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"the {of} name {shown(name)} is over {MAX_NAME_LENGTH} characters. Shorten it")


@lru_cache(maxsize=2000)
def _clean(text: str, of: str) -> str:
    name = tidy(text)
    if not name:
        raise InputError(f"the {of} name is empty")
    if "\\" in name or not name.isprintable():
        raise InputError(
            f"the {of} name {shown(name)} holds a backslash or a control character, "
            "which InfluxDB cannot store. Rename it"
        )
    return name


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    if text.isascii():
        return text.strip()
    plain = normalize("NFC", text.translate(_INVISIBLE))
    return "".join(" " if letter.isspace() and letter > "\x9f" else letter for letter in plain).strip()


def shown(value: object) -> str:
    """A value quoted briefly, for a message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    text = repr(value[:100] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."
