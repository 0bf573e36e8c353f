"""Wear monitoring for a plant's gateway."""
