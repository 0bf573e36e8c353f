"""Connections, threads and signals: wires the parts together."""
