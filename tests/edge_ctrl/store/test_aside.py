"""Refused answers in either store."""

import contextlib
import os

import yaml

from edge_ctrl.config import load_config
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.store.aside import Aside, Unsent
from edge_ctrl.store.location import Location
from tests.support.tools import tool


def test_a_topic_keeps_its_newest_action_and_each_other_answer_once(tmp_path, store_keys):
    (file := tmp_path / "config.yaml").write_text(yaml.dump({"tools": {"a": tool()}} | store_keys))
    location = Location.of(load_config(file), "")
    long = f"fab/a/action/{os.urandom(2000).hex()}"  # too much for an index of PostgreSQL's
    recipes = [Unsent("a", "fab/a/recipe", Answer("recipe", {"run_id": n})) for n in "1213"]
    actions = [Unsent(name, long, Answer("action", {"tool": name})) for name in ("old", "a")]
    with location.lock(), contextlib.closing(location.writer()) as store:
        aside = Aside(store)
        for size, unsent in zip((900, 100, 900, 100, 100, 100), recipes + actions, strict=True):
            aside.keep(unsent, size)
        aside.drop(recipes[3])
        aside.set_alarmed({("a", 135)})
        store.commit()
    with location.lock(), contextlib.closing(location.writer()) as store:
        aside = Aside(store)
        assert sorted(aside.topics()) == [(long, "a"), ("fab/a/recipe", "a")]
        assert list(aside.page("fab/a/recipe", 10).values()) == recipes[:2]
        assert list(aside.page("fab/a/recipe", 10, below=900).values()) == recipes[1:2]
        assert list(aside.page(long, 10).values()) == actions[1:]
        assert aside.alarmed() == {("a", 135)}
