"""`[storage]`: how much of the disk the state folder may take."""

from edge_agent.config.fields import Size, Table


class Storage(Table):
    budget: Size = 1_000_000_000
