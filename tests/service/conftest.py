import pytest

from tests.service.site import Site


@pytest.fixture
def site(tmp_path, mosquitto, mqtt_client, start_agent):
    return Site(tmp_path / "site", mosquitto, mqtt_client, start_agent)
