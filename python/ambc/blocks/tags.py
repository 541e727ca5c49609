"""Slots as a stream of vectors with a tag on each slot's first. docs/blocks.md lists the tag's fields."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..core.slot import SLOT_FACTS, Layout, Slots
from ..detectors.base import Given
from ..kernels.buffer import SampleBuffer
from ..reception.records import Record
from .messages import record_of, to_pmt
from .stream_block import StreamBlock, Tag

SLOT = "ambc_slot"
TRUTH = "ambc_truth"
BITS = "ambc_bits"  # on the first of a slot's bits and LLRs


@functools.lru_cache(maxsize=8)
def _layout_pmt(layout: Layout) -> Any:
    delays = {"first_delay": layout.delays.start, "delays": len(layout.delays)}
    return to_pmt({"frequencies": layout.frequencies, "pilots": layout.pilots, **delays})


def tagged_vectors(
    block: StreamBlock, batches: list[Slots], length: int, rate: float, unlocked_at: int = 0
) -> np.ndarray:
    """Return the slots as (n, length) vectors, each symbol padded to whole ones, and tag the block's output."""
    parts = [np.zeros((0, length), np.complex64)]
    offset = 0
    for slots in batches:
        rows = slots.symbols.reshape(len(slots.symbols), -1)
        each = -(-rows.shape[1] // length)
        parts.append(np.pad(rows, ((0, 0), (0, each * length - rows.shape[1]))).reshape(-1, length))
        for i, facts in enumerate(slots.facts.tolist()):
            record = dict(zip(SLOT_FACTS.names or (), facts, strict=True))
            record |= {"symbols": int(slots.bounds[i + 1] - slots.bounds[i]), "antennas": slots.channel.shape[1]}
            record |= {"channel": slots.channel[i], "sample_rate": float(rate), "layout": _layout_pmt(slots.layout)}
            record["unlocked_at"] = unlocked_at
            if slots.prefix_error is not None:
                record["prefix_error"] = slots.prefix_error[slots.rows(i)].astype(np.complex64)
            block.tag_next(offset + int(slots.bounds[i]) * each, SLOT, to_pmt(record))
        offset += len(parts[-1])
    return np.concatenate(parts)


class SlotGatherer:
    """The way back: vectors and their tags to slots.

    Args:
        untagged: describes every slot of a stream that has no tags, as a tag would.
    """

    def __init__(self, length: int, untagged: Record | None) -> None:
        self._length = length
        self._untagged = untagged
        self._buffer = SampleBuffer()
        self._waiting: dict[int, Record] = {}
        self._next = 0  # the first value of the next untagged slot
        self.unlocked_at = 0  # as the latest tag has it
        self._layout: tuple[Any, Layout | None] = (pmt.PMT_NIL, None)

    def push(self, vectors: np.ndarray, tags: list[Tag]) -> Iterator[tuple[Slots, Given, float]]:
        """Yield each slot that is now whole, with any truth that came with it, and its sample rate."""
        self._buffer.append(vectors.ravel())
        if self._untagged:
            for self._next in range(self._next, self._buffer.end + 1, self._untagged["symbols"] * self._length):  # noqa: B020
                self._waiting[self._next] = {**self._untagged, "start": self._next}
        for tag in () if self._untagged else tags:
            if tag.key in (SLOT, TRUTH):
                self._waiting.setdefault(tag.offset * self._length, {}).update(record_of(tag.value))
        for first, record in sorted(self._waiting.items()):
            stride = -(-len(record["channel"]) // self._length) * self._length
            if (end := first + record["symbols"] * stride) > self._buffer.end:
                break
            del self._waiting[first]
            self.unlocked_at = record.get("unlocked_at", 0)
            yield self._slot(record, self._buffer[first:end].reshape(-1, stride))
        self._buffer.release(min(self._waiting, default=self._buffer.end))

    def _slot(self, record: Record, rows: np.ndarray) -> tuple[Slots, Given, float]:
        channel = record["channel"].reshape(1, record["antennas"], -1)
        symbols = rows[:, : channel.size].reshape(len(rows), *channel.shape[1:])
        facts: np.ndarray = np.array([tuple(record.get(name, 0) for name in SLOT_FACTS.names or ())], SLOT_FACTS)
        starts = facts["end"] - facts["symbol_samples"] * np.arange(len(rows), 0, -1)
        errors, carrier = (
            record[key].reshape(len(rows), -1) if key in record else None for key in ("prefix_error", "carrier")
        )
        response = record["response"].reshape(1, *channel.shape) if "response" in record else None
        layout = self._layout_of(record["layout"])
        slots = Slots(layout, np.nan_to_num(symbols), starts, np.array([0, len(rows)]), channel, facts, errors)
        return slots, Given(response, carrier, record.get("true_noise_power")), record["sample_rate"]

    def _layout_of(self, value: Any) -> Layout:
        """Read a tag's layout, unless it is the last one again."""
        if isinstance(value, Layout):
            return value
        last, layout = self._layout
        if layout is None or not pmt.eq(value, last):
            fields = record_of(value)
            first = fields["first_delay"]
            frequencies = fields["frequencies"]
            layout = Layout(
                frequencies, fields["pilots"].reshape(-1, len(frequencies)), range(first, first + fields["delays"])
            )
            self._layout = value, layout
        return layout
