"""`[influxdb]` and `[[notify]]`."""

from pydantic import SecretStr

from edge_agent.config.fields import Globs, Table
from edge_agent.records import Action


class InfluxDb(Table):
    url: SecretStr = SecretStr("http://127.0.0.1:8086")
    bucket: str | None = None
    org: str | None = None
    token: SecretStr | None = None
    database: str | None = None
    username: str | None = None
    password: SecretStr | None = None


class Notify(Table):
    url: SecretStr
    min_action: Action = "inspect"
    assets: Globs = ("*",)
