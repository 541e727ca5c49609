"""Packet loss: what arrived, against what the user says was sent or the sequence numbers show."""

import math
from dataclasses import dataclass, field

from ..core.notices import notify_once
from ..link.air import SEQUENCE_NUMBERS
from .records import Record

_EARLY = 0.1  # of a period: by so much a packet may seem to come before its time


@dataclass
class _Arrivals:
    """Of one BD.

    Attributes:
        copies: all that arrived.
        numbers: how often a new sequence number came.
        skipped: the numbers that never came, between those that did.
        first_s: when the first packet came.
    """

    first_s: float
    sequence: int | None = None
    copies: int = 0
    numbers: int = 0
    skipped: int = 0

    def add(self, sequence: int, duplicate: bool) -> None:
        self.numbers += sequence != self.sequence or not duplicate
        if self.sequence not in (None, sequence) and not duplicate:
            self.skipped += (sequence - (self.sequence or 0) - 1) % SEQUENCE_NUMBERS
        self.sequence = sequence
        self.copies += 1

    @property
    def packets(self) -> int:
        """Copies of a packet count once. But if the BD never changes its packet, the copies are all that it sends."""
        return self.numbers if self.numbers > 1 else self.copies


@dataclass
class Loss:
    """Counts the packets of each BD. With neither of its settings, only a lower bound on the loss can be known.

    Attributes:
        packets_sent: by each BD.
        period_s: from one packet to the next.
    """

    packets_sent: int | None = None
    period_s: float | None = None
    _senders: dict[object, _Arrivals] = field(default_factory=dict)

    def add(self, sender: object, seconds: float, sequence: int = 0, duplicate: bool = False) -> None:
        self._senders.setdefault(sender, _Arrivals(seconds)).add(sequence, duplicate)

    def skipped_by(self, sender: object) -> int:
        return self._senders[sender].skipped

    def bound(self) -> Record:
        """Return the summary's fields, by the sequence numbers, which miss all before the first and after the last."""
        senders = list(self._senders.values())
        lost = sum(each.skipped for each in senders)
        arrived = sum(each.packets for each in senders)
        loss = round(lost / (lost + arrived), 4) if lost else None
        return {"packets_sent": None, "packets_lost": lost, "packet_loss": loss}

    def over(self, seconds: float) -> Record:
        """Return the summary's fields, for a whole reception of this length."""
        senders = list(self._senders.values()) or [_Arrivals(0.0)]
        sent = [self._sent_by(each, seconds) for each in senders]
        if not all(sent):
            return self.bound()
        if any(each.packets > count for each, count in zip(senders, sent, strict=True)):
            notify_once("warning: more packets arrived than --packets-sent or --packet-period allows; check it")
            return self.bound()
        lost = sum(sent) - sum(each.packets for each in senders)
        return {"packets_sent": sum(sent), "packets_lost": lost, "packet_loss": round(lost / sum(sent), 4)}

    def _sent_by(self, sender: _Arrivals, seconds: float) -> int:
        """Return the packets that the user stated, or else the whole periods, in step with the first packet; or 0.

        A period that the start or the end cuts short counts only if its packet arrived.
        """
        if self.packets_sent or not self.period_s:
            return self.packets_sent or 0
        whole = math.floor(sender.first_s / self.period_s + _EARLY) + (seconds - sender.first_s) // self.period_s
        most = math.ceil(seconds / self.period_s) + 1
        return max(int(whole), min(sender.packets + sender.skipped, most))
