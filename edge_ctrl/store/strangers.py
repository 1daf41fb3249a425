"""The names that were passed over, kept where `status` can read them."""

import json

from edge_ctrl.messages.strangers import Stranger, Strangers, recent
from edge_ctrl.store.database import Database
from edge_ctrl.store.schema import get_meta, set_meta


def read_strangers(database: Database) -> list[Stranger]:
    return recent(json.loads(get_meta(database, "strangers", "[]")))


def save_strangers(database: Database, strangers: Strangers) -> None:
    if strangers.changed:
        set_meta(database, "strangers", json.dumps(strangers.listed()))
        strangers.changed = False
