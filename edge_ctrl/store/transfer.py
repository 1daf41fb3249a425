"""Copying tools between stores: SQLite to PostgreSQL and back, or among members."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from edge_ctrl.config import Config
from edge_ctrl.errors import UsageError
from edge_ctrl.store.database import Database
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import PAGE
from edge_ctrl.store.schema import set_meta
from edge_ctrl.store.writer import Writer

_PLAIN = ("tools", "contexts", "orders", "aside")


def transfer(source: Config, target: Config, progress: Callable[[int], None]) -> dict[str, int]:
    """Copy each tool to where `target` looks for it. Gives the count for each new store.

    The old stores are left as they are. The new ones must be empty, so that nothing is replaced
    or counted twice, and are committed only when everything has been read.
    """
    old, new = _locations(source), _locations(target)
    if set(old.values()) & set(new.values()):
        raise UsageError(
            "both files name the same store; give the new one another state_dir or schema"
        )
    with contextlib.ExitStack() as stack:
        origins = [_open(stack, place) for place in old.values() if _exists(place)]
        if not origins:
            raise UsageError(f"{source.file} has no store yet, so there is nothing to move")
        stores = {member: _open(stack, place) for member, place in new.items()}
        for store in stores.values():
            if store.overview():
                raise UsageError(
                    f"the store in {store.database.where} is in use; name an empty one"
                )
            store.database.execute("BEGIN")
        homes = _homes(origins, target, stores)
        for delivered in (True, False):  # so that one mark still divides each new journal
            for origin in origins:
                _copy_journal(origin, homes[origin], delivered, progress)
            for store in stores.values() if delivered else ():
                set_meta(store.database, "delivered", store.last_entry)
        for origin in origins:
            for tool, store in homes[origin].items():
                _copy_tool(origin, store, tool, progress)
        for store in stores.values():
            names = [name for each in (store, *origins) for name in each.lineage]
            set_meta(store.database, "lineage", " ".join(dict.fromkeys(names)))
            store.database.execute("DROP TABLE moved")
            store.database.execute("COMMIT")
        return {store.database.where: len(store.overview()) for store in stores.values()}


def _locations(config: Config) -> dict[str, Location]:
    return {member: Location.of(config, member) for member in config.members or ("",)}


def _exists(location: Location) -> bool:
    with location.reading() as reader:
        return reader is not None


def _open(stack: contextlib.ExitStack, location: Location) -> Writer:
    stack.enter_context(location.lock())
    return stack.enter_context(contextlib.closing(location.writer()))


def _homes(
    origins: list[Writer], target: Config, stores: dict[str, Writer]
) -> dict[Writer, dict[str, Writer]]:
    """For each old store, the new store of each of its tools, and under "" that of the rest."""
    homes, seen = {}, set[str]()
    for store in stores.values():
        store.database.execute(
            "CREATE TEMPORARY TABLE moved "
            "(tool TEXT, old BIGINT, new BIGINT, PRIMARY KEY (tool, old))"
        )
    for origin in origins:
        if twice := seen & (tools := origin.overview().keys()):
            raise UsageError(
                f"{min(twice)!r} is in two of the old stores: 'members' was changed without a "
                "move. Name only the members whose stores are current"
            )
        seen |= tools
        homes[origin] = {tool: stores[target.member_of(tool)] for tool in ("", *tools)}
    return homes


def _copy_journal(
    origin: Writer, homes: dict[str, Writer], delivered: bool, progress: Callable[[int], None]
) -> None:
    first, last = (0, origin.delivered) if delivered else (origin.delivered, origin.last_entry)
    query = "SELECT * FROM journal WHERE id <= ? AND id > ? ORDER BY id LIMIT ?"
    for entry, tool, *rest in _pages(origin.database, query, last, first, 0, progress):
        store = homes.get(tool, homes[""])
        store.last_entry += 1
        _insert(store.database, "journal", (store.last_entry, tool, *rest))
        _insert(store.database, "moved", (tool, entry, store.last_entry))


def _copy_tool(origin: Writer, store: Writer, tool: str, progress: Callable[[int], None]) -> None:
    old, new = origin.database, store.database
    for table in _PLAIN:
        for row in old.execute(f"SELECT * FROM {table} WHERE tool = ?", (tool,)):
            _insert(new, table, row)
    query = "SELECT * FROM {} WHERE tool = ? AND run > ? ORDER BY run LIMIT ?"
    for row in _pages(old, query.format("checkpoints"), tool, -2, 1, progress):
        _insert(new, "checkpoints", row)
    for _, run, run_id, entry, data in _pages(old, query.format("runs"), tool, -1, 1, progress):
        moved = new.execute("SELECT new FROM moved WHERE tool = ? AND old = ?", (tool, entry))
        _insert(new, "runs", (tool, run, run_id, moved[0][0] if moved else 0, data))
    number = new.execute("SELECT max(id) FROM inbox")[0][0] or 0
    for _, *rest in old.execute("SELECT * FROM inbox WHERE tool = ? ORDER BY id", (tool,)):
        _insert(new, "inbox", (number := number + 1, *rest))


def _pages(
    database: Database,
    query: str,
    fixed: Any,
    after: int,
    key: int,
    progress: Callable[[int], None],
) -> Iterator[Any]:
    while rows := database.execute(query, (fixed, after, PAGE)):
        yield from rows
        progress(len(rows))
        after = rows[-1][key]


def _insert(database: Database, table: str, row: tuple[Any, ...]) -> None:
    database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
