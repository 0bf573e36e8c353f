"""What a released version wrote keeps working."""

import shutil
import tomllib
from pathlib import Path

import pytest

from edge_agent.store import Store
from tests.service.released.make import plant

RELEASED = sorted(path.parent for path in Path(__file__).with_name("released").glob("*/state.db"))


def test_there_is_one():
    assert RELEASED


@pytest.mark.parametrize("release", RELEASED, ids=lambda folder: folder.name)
def test_the_agent_goes_on_from_it(site, influxdb, release):
    site.state.mkdir()
    shutil.copy(release / "state.db", site.state)
    with Store(site.state) as store:
        # With no history to rebuild from, only the saved states can give what follows.
        for table in ("settled", "recent"):
            store.transaction.write(f"DELETE FROM {table}")
        store.commit()
    settings = tomllib.loads((release / "agent.toml").read_text())
    site.configure(**settings | {"influxdb": {"url": influxdb.url, "database": influxdb.name}}).start()
    site.send([("mill-0", 4, 0.16), ("mill-1", 15, 0.56), ("pump-1", 61, 0.305)])
    site.until_stored(3)

    status = site.status()
    counts = {asset: (each["life"], each["readings"]) for asset, each in status.items()}
    assert counts == {"mill-0": (2, 4), "mill-1": (1, 15), "pump-1": (1, 61)}
    assert status["pump-1"]["rul_p50"] == pytest.approx(59, rel=0.2)
    assert status["mill-1"]["drift_sd"] < 0.01
    assert [each["action"] for each in site.alerts("wear") if each["asset"] == "mill-1"] == ["replace"]
    waited = sum(topic.startswith("plant/") for topic, _ in plant())
    site.until(lambda: influxdb.count() == waited + 3)
