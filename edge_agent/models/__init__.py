"""Filters and remaining-life distributions."""
