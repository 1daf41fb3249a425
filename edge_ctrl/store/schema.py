"""The store's tables, and the steps from each format version to the next."""

import uuid

from edge_ctrl.errors import Failure
from edge_ctrl.store.database import DamagedStoreError, Database

# Entry n takes a store from version n to n + 1. A released entry is never edited: add another.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
        """CREATE TABLE tools (tool TEXT PRIMARY KEY, digest TEXT NOT NULL, quiet_since REAL,
            state BLOB NOT NULL)""",
        """CREATE TABLE contexts (tool TEXT, context TEXT, data BLOB NOT NULL,
            PRIMARY KEY (tool, context))""",
        """CREATE TABLE runs (tool TEXT, run INTEGER, run_id TEXT NOT NULL,
            journal INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (tool, run))""",
        "CREATE UNIQUE INDEX runs_by_id ON runs (tool, run_id)",
        """CREATE TABLE orders (tool TEXT, channel TEXT, id TEXT, content TEXT NOT NULL,
            PRIMARY KEY (tool, channel, id))""",
        """CREATE TABLE checkpoints (tool TEXT, run INTEGER, kept INTEGER NOT NULL,
            data BLOB NOT NULL, PRIMARY KEY (tool, run))""",
        """CREATE TABLE inbox (id INTEGER PRIMARY KEY, tool TEXT NOT NULL, time REAL NOT NULL,
            channel TEXT NOT NULL, payload BLOB NOT NULL, retained INTEGER NOT NULL)""",
        "CREATE INDEX inbox_by_tool ON inbox (tool, id)",
        """CREATE TABLE journal (id INTEGER PRIMARY KEY, tool TEXT NOT NULL, seq INTEGER NOT NULL,
            time REAL NOT NULL, channel TEXT NOT NULL, outcome TEXT NOT NULL, mark TEXT NOT NULL,
            payload BLOB NOT NULL, answers BLOB NOT NULL, grounds BLOB NOT NULL)""",
        "CREATE INDEX journal_by_seq ON journal (tool, seq) WHERE seq > 0",
        "CREATE INDEX journal_by_mark ON journal (tool, mark, id) WHERE mark <> ''",
    ),
    # The tables stay. A tool's state has the supervisor's fields, on which a release that knows
    # only format 1 would fail message by message, so it must refuse the store as a whole.
    (),
    (
        # Several runs may have one id, where a tool's counter comes round.
        "DROP INDEX runs_by_id",
        "CREATE INDEX runs_by_id ON runs (tool, run_id, run)",
        # Answers that the broker has refused.
        """CREATE TABLE aside (topic TEXT, content TEXT, tool TEXT, place INTEGER NOT NULL,
            size INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (topic, content, tool))""",
        "CREATE INDEX aside_in_order ON aside (topic, place, size)",
    ),
)

RESTORED = "restored"
"""The value of `surveyed` in `meta`, from a restore until the daemon has seen the broker."""


def version(database: Database) -> int:
    """The store's format version: 0 for an empty one. One that is too new is refused."""
    if not database.has_table("meta"):
        return 0
    rows = database.execute("SELECT value FROM meta WHERE key = 'version'")
    if not rows or not rows[0][0].isdigit():
        raise DamagedStoreError(database.where, "it has no format version")
    if (found := int(rows[0][0])) > len(MIGRATIONS):
        raise Failure(
            f"the store in {database.where} has format {found}, and this release knows formats up "
            f"to {len(MIGRATIONS)}. Upgrade edge-ctrl, or restore a backup that this release made"
        )
    return found


def migrate(database: Database) -> None:
    """Bring the store to the newest format, in one transaction: wholly, or not at all."""
    if (found := version(database)) == len(MIGRATIONS):
        return
    database.execute("BEGIN")
    for statements in MIGRATIONS[found:]:
        for statement in statements:
            database.define(statement)
    if not found:
        set_meta(database, "identity", uuid.uuid4().hex)
    set_meta(database, "version", len(MIGRATIONS))
    database.execute("COMMIT")


def lineage(database: Database) -> list[str]:
    """The name that a store keeps through a restore, then those of the stores moved into it."""
    return get_meta(database, "lineage", get_meta(database, "identity")).split()


def get_meta(database: Database, key: str, default: str = "0") -> str:
    rows = database.execute("SELECT value FROM meta WHERE key = ?", (key,))
    return str(rows[0][0]) if rows else default


def set_meta(database: Database, key: str, value: object) -> None:
    database.execute(
        "INSERT INTO meta VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
        (key, str(value)),
    )
