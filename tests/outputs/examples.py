"""Records to send."""

from edge_agent.records import Alert, Assessment, Sample

NOON = 1772366400.0  # Sunday 1 March 2026, 12:00 UTC
NOON_NS = 1772366400 * 10**9

AWKWARD_NAMES = [
    "pump 7",
    " pump ",
    "Kühlpumpe é",
    "水泵一号",
    "a,b=c",
    'the "big" one',
    "it's",
    "line/2",
    "+",
    "#1",
    "50%2F50",
    "<b>&amp;",
    "$SYS",
]


def sample(number=0, **fields):
    plain = {"asset": "mill-3", "monitor": "wear", "signal": "vb", "time": NOON + number, "ordinal": 0}
    return Sample(**plain | {"value": float(number), "dated": True, "stated_age": None} | fields)


def assessment(**fields):
    plain = {"asset": "mill-3", "monitor": "wear", "time": NOON, "age": 12.0, "unit": "h", "life": 1}
    plain |= {"readings": 5, "maintenances": 0, "level": 0.4, "action": "continue", "reason": "All is well."}
    return Assessment(**plain | fields)


def alert(asset="mill-3", **fields):
    plain = {"id": f"id-{asset}", "asset": asset, "monitor": "wear", "kind": "wear", "action": "replace"}
    plain |= {"state": "raised", "notify": "raised", "reason": "It reaches 0.6 mm in about 30 h."}
    return Alert(**plain | {"time": NOON, "raised": NOON, "due": NOON + 26 * 3600} | fields)


def agent_alert(**fields):
    plain = {"monitor": None, "kind": "agent", "action": "inspect", "due": None}
    return alert(None, **plain | {"reason": "The disk is full."} | fields)
