"""Fitting, model choice and backtests."""
