"""`[mqtt]`: the broker."""

from pydantic import SecretStr

from edge_agent.config.fields import LocalPath, Table


class Mqtt(Table):
    url: SecretStr = SecretStr("mqtt://127.0.0.1:1883")
    prefix: str = "edge-agent"
    username: str | None = None
    password: SecretStr | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
