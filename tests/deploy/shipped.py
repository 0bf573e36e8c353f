"""The files under deploy/, with their fixed paths and ports moved to a test's own."""

from tests.support.commands import CHECKOUT

DEPLOY = CHECKOUT / "deploy"


def moved(name, places):
    text = (DEPLOY / name).read_text()
    for fixed, own in places.items():
        assert fixed in text, f"{name} no longer holds {fixed}"
        text = text.replace(fixed, str(own))
    return text
