"""Writing to the broker: in order, within its limits, and with word of how each publish ended."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from edge_ctrl.mqtt import packets
from edge_ctrl.mqtt.culprits import STATUS, Attempt, Culprits
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.offer import Offer
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import TOO_LARGE, UNSPECIFIED, Refusal

WINDOW = 1000
"""Unacknowledged messages, in each direction."""

Settled = Callable[[Publication, Refusal | None], None]
"""Told that the broker has taken a publish, or why it does not."""


class Sending(NamedTuple):
    publication: Publication
    settled: Settled


class Outflow:
    def __init__(
        self, paho: Any, culprits: Culprits, witness: Publication | None, *, version5: bool
    ) -> None:
        """The `witness` is the will: harmless, and proof that a broker takes some publishes."""
        self._paho, self._culprits, self._witness = paho, culprits, witness
        self._version5, self._status = version5, witness and witness.topic
        self.offer = Offer()
        self.queue: deque[Sending | Received | Callable[[], None]] = deque()
        """What is to be published, to be acknowledged, and to be called once all before it is."""
        self.answers = 0
        """Publishes that the broker has answered."""
        self.last_reason = 0
        self._flying: dict[int, tuple[Sending, Attempt]] = {}
        self._order: deque[int | Callable[[], None]] = deque()
        self._alone = False
        paho._handle_pubackcomp = self._on_puback

    @property
    def unanswered(self) -> list[Attempt]:
        return [attempt for _, attempt in self._flying.values()]

    def advance(self) -> None:
        """Hand paho as much as the broker's window allows."""
        queue, flying, out = self.queue, self._flying, list[bytes]()
        window = min(self.offer.receive_maximum, WINDOW)
        while queue and len(flying) < window and not self._alone:
            item = queue.popleft()
            if isinstance(item, Sending):
                if not self._launch(item, out):
                    break
            elif not isinstance(item, Received):
                self._order.append(item)
            elif item.qos:
                out.append(packets.puback(item.mid))
        if out:
            self._paho._packet_queue(packets.PUBLISH, b"".join(out), 0, 1)
        while self._order and self._order[0] not in flying:
            if not isinstance(first := self._order.popleft(), int):
                first()

    def _launch(self, item: Sending, out: list[bytes]) -> bool:
        """Send or refuse a publish. If it has to wait for a quiet line, put it back and say no."""
        publication, culprits = item.publication, self._culprits
        while (mid := self._paho._mid_generate()) in self._flying:
            pass
        packet = packets.publish(publication, mid, version5=self._version5)
        channel = STATUS if publication.topic == self._status else publication.channel
        attempt = Attempt(publication.topic, len(packet), publication.tool, channel)
        if attempt.size > self.offer.max_packet_size:
            item.settled(publication, Refusal.stated(TOO_LARGE, attempt.size))
            return True
        if culprits.watchful:
            if refusal := culprits.holds(attempt):
                item.settled(publication, refusal)
                return True
            if culprits.doubts(attempt):
                if self._flying:
                    self.queue.appendleft(item)
                    return False
                if witness := self._witness_for(attempt):
                    self.queue.extendleft([item, Sending(witness, lambda *_: None)])
                    return True
                self._alone = True
        out.append(packet)
        self._flying[mid] = item, attempt
        self._order.append(mid)
        return True

    def _witness_for(self, attempt: Attempt) -> Publication | None:
        witness = self._witness
        if not witness or attempt.channel == STATUS or self.answers:
            return None
        if not self._culprits.accuses(attempt):
            return None
        self._witness = None
        return witness

    def _on_puback(self, _: str) -> int:
        packet = self._paho._in_packet["packet"]
        if flown := self._flying.pop(int.from_bytes(packet[:2]), None):  # not if it comes twice
            (publication, settled), attempt = flown
            self._alone, self.answers = False, self.answers + 1
            self._culprits.answered(attempt)
            self.last_reason = packet[2] if len(packet) > 2 else 0
            if self.last_reason >= UNSPECIFIED:
                settled(publication, Refusal.stated(packet[2], attempt.size))
                return 0
            if publication.retain:
                self._culprits.retained.add(publication.topic)
            settled(publication, None)
        return 0
