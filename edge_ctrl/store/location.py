"""Where a daemon's store is, and opening it."""

import contextlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from edge_ctrl.config import Config
from edge_ctrl.store import schema, sqlite
from edge_ctrl.store.database import DamagedStoreError, Database
from edge_ctrl.store.reader import Reader
from edge_ctrl.store.writer import Writer


@dataclass(frozen=True)
class Location:
    """Each member has a store of its own: a folder, or with a `dsn`, a PostgreSQL schema."""

    folder: Path
    dsn: str | None = None
    schema: str = ""

    @classmethod
    def of(cls, config: Config, member: str = "") -> "Location":
        if (server := config.postgres) is None:
            return cls(config.path(config.state_dir).resolve() / member)
        name = f"{server.schema_name}_{member}" if member else server.schema_name
        return cls(Path(), server.dsn, name)

    def lock(self) -> AbstractContextManager[None]:
        """Hold this around `writer`. PostgreSQL's lock comes with the writer itself."""
        return sqlite.lock(self.folder) if self.dsn is None else contextlib.nullcontext()

    def held(self) -> bool:
        """Whether a daemon has this store just now."""
        if self.dsn is None:
            return sqlite.locked(self.folder)

        from edge_ctrl.store import postgres

        with contextlib.closing(postgres.Postgres(self.dsn, self.schema)) as database:
            return postgres.locked(database, self.schema)

    def confirm(self) -> None:
        """SQLite would go on committing to a file that was deleted, and lose all of it."""
        with contextlib.suppress(OSError):
            if self.dsn is None and not sqlite.exists(self.folder):
                raise DamagedStoreError(str(self.folder), "it is gone")

    def instance(self, identity: str) -> str:
        """A store's identity, told apart from that of a copy of its files."""
        with contextlib.suppress(OSError):
            if self.dsn is None:
                return f"{identity}-{(self.folder / sqlite.FILE).stat().st_ino:x}"
        return identity

    def writer(self, *, leased: bool = False) -> Writer:
        if self.dsn is None:
            return Writer(sqlite.open_to_write(self.folder))

        from edge_ctrl.store import postgres

        return Writer(postgres.open_to_write(self.dsn, self.schema, leased=leased))

    def reader(self) -> Reader | None:
        """A connection that changes nothing, or None if no daemon has made the store yet."""
        database: Database
        if self.dsn is not None:
            from edge_ctrl.store import postgres

            database = postgres.Postgres(self.dsn, self.schema)
        elif sqlite.exists(self.folder):
            database = sqlite.Sqlite(self.folder / sqlite.FILE, "ro")
        else:
            return None
        with contextlib.ExitStack() as stack:
            stack.callback(database.close)
            if not schema.version(database):
                return None
            stack.pop_all()
        return Reader(database)

    @contextlib.contextmanager
    def reading(self) -> Iterator[Reader | None]:
        reader = self.reader()
        try:
            yield reader
        finally:
            if reader:
                reader.close()
