-- The state file. Times are seconds since 1970, UTC. PRAGMA user_version holds the format version.

-- Small JSON values by name: counters, the agent's health, Sparkplug births.
CREATE TABLE setting (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;

-- The engine's saved state, opaque here. Under the kind 'track', `name` is the monitor.
CREATE TABLE state (
    kind TEXT NOT NULL, asset TEXT NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (kind, asset, name)
);

-- The latest assessment. `record` is an Assessment as JSON; the other columns order the work list.
CREATE TABLE assessment (
    asset TEXT NOT NULL, monitor TEXT NOT NULL,
    severity INTEGER NOT NULL,
    due REAL,  -- the earlier of replace_due and inspect_due
    record BLOB NOT NULL,
    PRIMARY KEY (asset, monitor)
);

-- Each alert as it now stands. `record` is an Alert as JSON.
CREATE TABLE alert (
    id TEXT PRIMARY KEY, asset TEXT, monitor TEXT, kind TEXT NOT NULL, state TEXT NOT NULL, time REAL,
    record BLOB NOT NULL
);
CREATE INDEX alert_by_asset ON alert (asset, monitor);

CREATE TABLE stream (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, monitor TEXT NOT NULL, signal TEXT NOT NULL,
    UNIQUE (asset, monitor, signal)
);

CREATE TABLE sample (
    stream INTEGER NOT NULL, time REAL NOT NULL, ordinal INTEGER NOT NULL,
    value REAL NOT NULL, dated INTEGER NOT NULL, stated_age REAL,
    use INTEGER NOT NULL, life INTEGER NOT NULL, age REAL, combined REAL, level REAL,
    PRIMARY KEY (stream, time, ordinal)
) WITHOUT ROWID;

-- `record` is a Life as JSON.
CREATE TABLE life (
    asset TEXT NOT NULL, monitor TEXT NOT NULL, number INTEGER NOT NULL, outcome TEXT, record BLOB NOT NULL,
    PRIMARY KEY (asset, monitor, number)
) WITHOUT ROWID;

-- The log of events. `record` is an Entry as JSON.
CREATE TABLE entry (
    id INTEGER PRIMARY KEY, asset TEXT NOT NULL, monitor TEXT NOT NULL, time REAL, record BLOB NOT NULL
);
CREATE INDEX entry_by_asset ON entry (asset, monitor, time);

-- What staff ask of the agent, from the command line or the dashboard. `command` is a Command as JSON.
-- `answer` is NULL while it waits, '' once it is done, or else why it was refused.
CREATE TABLE inbox (id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, command BLOB NOT NULL, answer TEXT);

CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT NOT NULL, key TEXT, readings INTEGER NOT NULL,
    payload BLOB NOT NULL
);
CREATE INDEX outbox_by_target ON outbox (target, id);
CREATE UNIQUE INDEX outbox_by_key ON outbox (target, key) WHERE key IS NOT NULL;

-- The latest input that was skipped.
CREATE TABLE reject (
    id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL, topic TEXT NOT NULL, reason TEXT NOT NULL, payload TEXT NOT NULL
);

-- Each refit of a learning monitor, adopted or not. `record` is JSON; `summary` is for people.
CREATE TABLE refit (
    id INTEGER PRIMARY KEY, monitor TEXT NOT NULL, time REAL NOT NULL, adopted INTEGER NOT NULL,
    summary TEXT NOT NULL, record BLOB NOT NULL
);
