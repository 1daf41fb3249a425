"""Answers that the broker does not take: keep them, say so once, and offer them again."""

import asyncio
import contextlib
import random
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import structlog

from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.remedies import about_the_message, refusal_fix
from edge_ctrl.messages.alarms import UNDELIVERED
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import Refusal
from edge_ctrl.store.aside import Aside, Unsent
from edge_ctrl.store.reader import END

log = structlog.get_logger()

RETRY = 2.0
"""Seconds between rounds of offers."""
REST, LONGEST_REST = 4, 20.0
"""A round is followed by a rest of so many times its length, up to so many seconds, so that
thousands of topics that wait leave the time to the other tools."""
PAGE = 100
"""Answers offered at once, when the broker has taken one on their topic."""

Resend = Callable[[Unsent, Callable[[Refusal | None], None]], None]
"""Publishes an answer again, and tells how that ended, unless a newer one has taken its place."""


class Refusals:
    """The answers are on disk. Memory holds one entry for each topic on which some wait."""

    def __init__(self, link: Link, engine: Engine, health: Health, resend: Resend) -> None:
        self.on_denied: Callable[[dict[str, str]], None] = lambda reasons: None
        """Told after each round of the topics on which the daemon lacks the right to publish."""
        self.unsaved: list[tuple[Unsent, int | None]] = []
        """Each answer that is to be kept, with its size, or to be dropped."""
        self._link, self._engine, self._health, self._resend = link, engine, health, resend
        self._aside = Aside(engine.store)
        self.waiting = defaultdict[str, set[str]](set)
        """The tools whose answers wait, by topic."""
        for topic, tool in self._aside.topics():
            self.waiting[topic].add(tool)
        self._reasons: dict[str, Refusal] = {}
        self._alarmed = self._aside.alarmed()
        self._causes: dict[tuple[str, int], tuple[str, Refusal]] = {}
        self._passing: set[tuple[str, int]] = set()
        """Causes that were over before their alarm. Each gets one on a connection."""
        self._news = asyncio.Event()

    def note(self, unsent: Unsent, refusal: Refusal | None) -> None:
        """An answer is to wait or, with no refusal, to wait no longer. `save` writes that."""
        if refusal and self._admit(unsent, refusal):
            self.keep(unsent, refusal.size)
        elif unsent.topic in self.waiting:
            self.unsaved.append((unsent, None))
            self._link.on_received()

    def superseded(self, publication: Publication, refusal: Refusal) -> None:
        """An action was refused that has a successor. It need not wait, but somebody must know."""
        cause = publication.tool, refusal.code
        if publication.tool and cause not in self._alarmed:
            self._causes.setdefault(cause, (publication.topic, refusal))
            self._news.set()

    def keep(self, unsent: Unsent, size: int) -> None:
        if unsent.topic not in self.waiting:
            self._news.set()
        self.waiting[unsent.topic].add(unsent.tool)
        self.unsaved.append((unsent, size))
        self._link.on_received()

    def _admit(self, unsent: Unsent, refusal: Refusal) -> bool:
        """Says whether the answer is worth keeping."""
        tool, topic, answer = unsent
        if tool not in self._engine.specs and (refusal.hangs_up or not answer.retained):
            event = "the broker refused an answer for a tool that is not configured; it is dropped"
            log.warning(event, topic=topic[:200], cause=str(refusal))
            return False
        self._reasons[topic] = refusal
        if (tool, refusal.code) not in self._alarmed and not is_undelivered(answer):
            self._causes.setdefault((tool, refusal.code), (topic, refusal))
        return True

    def save(self) -> None:
        for unsent, size in self.unsaved:
            if size:
                self._aside.keep(unsent, size)
            else:
                self._aside.drop(unsent)
        self.unsaved.clear()

    async def attend(self) -> None:
        """Go on offering, until the connection ends."""
        topics = list(self.waiting)
        while True:
            self._news.clear()
            await self._link.drained()
            began = time.monotonic()
            for topic in topics:
                await self._offer_all(topic)
            self._report()
            await asyncio.sleep(min(REST * (time.monotonic() - began), LONGEST_REST))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RETRY if self.waiting else None):
                    await self._news.wait()
            # A try may end the connection, and must not always fall to the same topic.
            topics = random.sample(list(self.waiting), len(self.waiting))

    async def _offer_all(self, topic: str) -> None:
        """In order, until one is refused. One that is too large stops only those as large."""
        count, after, below = 1, 0, END
        while page := self._page(topic, count, after, below):
            refusals: list[Refusal] = []
            for unsent in page.values():
                self._resend(unsent, partial(self._offered, unsent, refusals))
            await self._link.drained()
            if not all(refusal.large for refusal in refusals):
                return
            count, after = 1 if refusals else PAGE, max(page)
            below = min([below, *(refusal.size for refusal in refusals)])
        if not self._page(topic, 1, 0, END):
            del self.waiting[topic]
            self._reasons.pop(topic, None)

    def _offered(self, unsent: Unsent, refusals: list[Refusal], refusal: Refusal | None) -> None:
        if refusal and self._admit(unsent, refusal):
            refusals.append(refusal)
        else:
            self.note(unsent, None)

    def _page(self, topic: str, count: int, after: int, below: int) -> dict[int, Unsent]:
        if self.unsaved:
            self.save()
            self._engine.store.commit()
        return self._aside.page(topic, count, after, below)

    def _report(self) -> None:
        """One alarm for each tool and reason, until none of the tool's answers waits."""
        specs = self._engine.specs
        tools = set[str]().union(*self.waiting.values())
        alarmed = {(tool, code) for tool, code in self._alarmed if tool in tools}
        for tool in sorted({tool for tool, _ in self._alarmed} - tools):
            log.info("no answer waits for the broker any more", tool=tool)
        causes, self._causes = self._causes, {}
        for (tool, code), (topic, refusal) in causes.items():
            if tool in tools:
                alarmed.add((tool, code))
                latest = self._reasons.get(topic)  # more is known by now
                refusal = latest if latest and latest.code == code else refusal
                self._alarm(tool, topic, refusal, "so they wait")
            elif (tool, code) not in self._passing:
                self._passing.add((tool, code))
                self._alarm(tool, topic, refusal, "and a later action replaces them")
        if causes or alarmed != self._alarmed:
            self._alarmed = alarmed
            self._aside.set_alarmed(alarmed)
            self._engine.commit()
        self._health.undelivered = {tool for tool in tools if tool in specs}
        self.on_denied(
            {
                topic: str(refusal)
                for topic, refusal in self._reasons.items()
                if not about_the_message(refusal) and any(t in specs for t in self.waiting[topic])
            }
        )

    def _alarm(self, tool: str, topic: str, refusal: Refusal, fate: str) -> None:
        """It is short, since it has to pass a broker that refuses what is long."""
        where = topic if len(topic) <= 80 else f"{topic[:77]}..."
        detail = f"The broker refused {refusal.size} bytes on {where} ({refusal}), {fate}; "
        detail += f"{refusal_fix(refusal)}."
        if tool in self._engine.specs:
            self._engine.alarm(tool, UNDELIVERED, detail)
        else:
            log.warning(
                "the broker refused the last action of a removed tool", tool=tool, detail=detail
            )


def is_undelivered(answer: Answer) -> bool:
    """Whether this is the alarm about a refusal. Its own refusal raises no other."""
    return answer.channel == "alarm" and answer.body["type"] == UNDELIVERED
