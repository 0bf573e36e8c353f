"""`[[source]]`: which topics to hear, and how to read them."""

from edge_agent.config.fields import Table, TimeZone


class Source(Table):
    topic: str
    format: str = "json"
    timezone: TimeZone | None = None


DEFAULT_SOURCES = (Source(topic="plant/{asset}/{signal}"), Source(topic="plant/{asset}"))
