"""One state machine for each asset and monitor."""
