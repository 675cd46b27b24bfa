"""The tables of a store, and what each format added to the one before."""

_FORMAT_1 = (
    "CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, chip_key TEXT NOT NULL, state TEXT NOT NULL,"
    " summary TEXT NOT NULL, description TEXT NOT NULL, arrays BLOB NOT NULL)",
    "CREATE TABLE readings (id INTEGER PRIMARY KEY, run_id INTEGER NOT NULL REFERENCES runs,"
    " count INTEGER NOT NULL, arrays BLOB NOT NULL)",
    "CREATE INDEX readings_by_run ON readings (run_id)",
    "CREATE TABLE surveys (run_id INTEGER PRIMARY KEY REFERENCES runs, arrays BLOB NOT NULL)",
    "CREATE TABLE models (run_id INTEGER PRIMARY KEY REFERENCES runs, chip_key TEXT NOT NULL,"
    " arrays BLOB NOT NULL)",
    "CREATE TABLE chips (chip_key TEXT PRIMARY KEY, good_run_id INTEGER REFERENCES runs,"
    " powered INTEGER NOT NULL DEFAULT 0, drifted_offsets BLOB)",
)
# Its models and surveys have new arrays too. Those of format 1 stay as they are, and are converted when read.
_FORMAT_2 = (
    "CREATE TABLE trust (chip_key TEXT PRIMARY KEY, record TEXT NOT NULL)",
    "CREATE TABLE rejected (run_id INTEGER PRIMARY KEY)",
    "CREATE TABLE writers (run_id INTEGER PRIMARY KEY, token TEXT NOT NULL)",
)
# Its runs, models and surveys have new fields too, which an older release could not read.
_FORMAT_3 = (
    "CREATE TABLE facts (chip_key TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL,"
    " PRIMARY KEY (chip_key, name))",
    "CREATE TABLE steps (run_id INTEGER NOT NULL REFERENCES runs, first INTEGER NOT NULL,"
    " arrays BLOB NOT NULL, PRIMARY KEY (run_id, first))",
    "CREATE TABLE drifts (run_id INTEGER PRIMARY KEY REFERENCES models, arrays BLOB NOT NULL)",
)
_STEPS = (_FORMAT_1, _FORMAT_2, _FORMAT_3)
FORMAT_VERSION = len(_STEPS)


def migration(version: int) -> list[str]:
    """From that format to today's. Format 0 is an empty file."""
    statements = [statement for step in _STEPS[version:] for statement in step]
    return [*statements, f"PRAGMA user_version = {FORMAT_VERSION}"]


def stand_ins(version: int) -> list[str]:
    """Empty tables in memory for those that an older format lacks, so that it can be read as it is."""
    tables = [one for step in _STEPS[version:] for one in step if one.startswith("CREATE TABLE")]
    return ["PRAGMA temp_store = MEMORY", *(one.replace("CREATE", "CREATE TEMP", 1) for one in tables)]
