import csv
import json
import re

import pytest

from tests.service.site import WEAR, messages, undated, wear, write_table


@pytest.fixture(params=["simulated", "nasa_milling"])
def tool_wear(request):
    if request.param == "simulated":
        return wear(assets=6, readings=14, drift=0.04, noise=0.005)
    with (request.getfixturevalue("public_data") / "nasa_milling.csv").open() as file:
        return [
            (row["asset"], int(row["age"]), float(row["vb_mm"]))
            for row in csv.DictReader(file)
            if row["vb_mm"]
        ]


@pytest.mark.parametrize("killed", [False, True])
def test_tool_wear_from_the_broker_to_influxdb_and_staff(
    site, influxdb, webhook, mail_server, run_cli, tool_wear, killed
):
    site.configure(
        monitor=[WEAR],
        influxdb={"url": influxdb.url, "database": influxdb.name},
        notify=[{"url": each.notify_url, "min_action": "replace"} for each in (webhook, mail_server)],
    ).start()
    half = len(tool_wear) // 2
    site.send(tool_wear[:half])
    if killed:
        site.until(site.stored)
        for topic, payload in messages(tool_wear[half:]):
            site.client.client.publish(topic, json.dumps(payload), qos=1)
        site.agent.kill()
        site.start()
    else:
        site.send(tool_wear[half:])
    site.until_stored(len(tool_wear))

    site.until(lambda: influxdb.count() >= len(tool_wear))
    points = [(each["asset"], each["age"], each["value"]) for each in influxdb.points("reading")]
    assert sorted(points) == sorted(tool_wear)

    replayed = run_cli("replay", write_table(site.folder / "wear.csv", tool_wear), "-c", site.file, "--json")
    final = {each["asset"]: undated(each) for each in map(json.loads, replayed.stdout.splitlines())}
    site.until(lambda: site.status() == final)
    status = json.loads(run_cli("status", "--config", site.file, "--json").stdout)
    assert {each["asset"]: undated(each) for each in status} == final

    def actions_in_influxdb():
        return {each["asset"]: each["action"] for each in influxdb.points("assessment")}

    site.until(lambda: actions_in_influxdb() == {asset: each["action"] for asset, each in final.items()})
    worn = {asset for asset, _, value in tool_wear if value >= 0.55}
    assert len(worn) >= 5
    assert worn <= {each["asset"] for each in site.alerts("wear") if each["action"] in ("replace", "failed")}
    replace = re.compile(rf"(?i)replace.*\b({'|'.join(worn)})\b")
    site.until(
        lambda: any(replace.search(f"{each['title']}\n{each['message']}") for each in webhook.messages)
    )
    site.until(
        lambda: any(
            replace.search(f"{each['Subject']}\n{each.get_content()}") for each in mail_server.messages
        )
    )
