"""`[web]`: the dashboard and the API."""

from pydantic import SecretStr

from edge_agent.config.fields import Table


class Web(Table):
    listen: str = "127.0.0.1:8080"
    token: SecretStr | None = None
