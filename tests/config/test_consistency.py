import re

import pytest

from edge_agent.config import parse_config
from edge_agent.errors import InputError

WIENER = {"drift": 1, "diffusion": 1}
WEAR = {"name": "m", "signal": "wear", "limit": 10}
OIL = {"name": "m", "model": {"kind": "hazard", "shape": 2, "scale": 100, "weights": {"iron": 1}}}


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        (WEAR | {"policy": {"maintain_at": 12}}, "`policy.maintain_at` (12) lies past `limit` (10)"),
        (WEAR | {"policy": {"maintain_at": 8, "replace_at": 7}}, "past `policy.replace_at`"),
        (WEAR | {"falling": True, "policy": {"replace_at": 7}}, "remove `falling`"),
        (WEAR | {"policy": {"inspect_hazard": 1}}, 'kind = "hazard"'),
        (WEAR | {"model": WIENER | {"start": 15}}, "add `falling = true`"),
        (WEAR | {"model": WIENER | {"start": 5, "transform": 0}}, "on the transformed scale"),
        (WEAR | {"model": WIENER | {"transform": 0, "shift": -10}}, "Raise `model.shift`"),
        ({"name": "m", "limit": 1, "model": WIENER | {"weights": {"a": 0}}}, "no signal any weight"),
        (OIL | {"limit": 10}, "`limit` would do nothing"),
        (OIL | {"policy": {"inspect_hazard": 2, "maintain_hazard": 1}}, "Swap them"),
        (OIL | {"policy": {"min_availability": 0.9}}, "needs `policy.downtime`"),
        (OIL | {"model": OIL["model"] | {"typical": {"irn": 1}}}, "Did you mean 'iron'?"),
    ],
)
def test_keys_that_contradict_each_other_are_refused_with_the_cure(monitor, words):
    with pytest.raises(InputError, match=re.escape(words)):
        parse_config({"monitor": [monitor]})
