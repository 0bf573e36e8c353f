"""SQLite: state, history, outboxes."""
