"""Fitting Wiener and phased wear models to past lives."""
