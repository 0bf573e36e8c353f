"""Payloads and tables to readings."""
