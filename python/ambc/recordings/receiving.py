"""``ambc.read_slots`` and ``ambc.receive``: the receiver on a recording or an array, with no flowgraph."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..carriers import CARRIERS, Signal, as_carrier
from ..carriers.intake import Intake
from ..carriers.tuner import Tuner
from ..core.constellations import Constellation
from ..core.notices import LOGGER
from ..core.schemes import Scheme
from ..core.slot import PILOT_BITS, Slots
from ..core.timeline import Timeline
from ..protocols.files import load_protocol
from ..protocols.rates import Hertz
from ..reception.base import ReceivePath, Results
from ..reception.protocol_reception import ProtocolReception, with_options
from ..reception.receiver import ReceiverOptions, Reception
from ..reception.records import Record, frame_record, packet_record, slot_records
from ..reception.tally import Tally
from .array_files import array_source
from .reading import open_recording
from .source import Gap, Source

Samples = str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True, eq=False)
class Slot(Mapping[str, Any]):
    """One frame of the carrier. ``ambc.detect(**slot)`` takes it: its keys are its fields but ``start``.

    Attributes:
        start: the index of its first sample.
        symbols: (M, L), or (M, A, L) with several ``antennas``. A row with no carrier under it is all zeros.
        channel: (L,) or (A, L), the direct channel; exactly 0 on an empty subcarrier.
        noise_power: on one subcarrier.
        channel_error: the variance of ``channel``.
        pilots: (M, L) the carrier's own pilots as positive amplitudes, and 0 on data.
        frequencies: (L,) of the subcarriers, in cycles a sample at the carrier's own rate.
        delays: at which a reflection is sought, in such samples.
    """

    start: int
    symbols: np.ndarray
    channel: np.ndarray
    noise_power: float
    channel_error: float
    pilots: np.ndarray
    frequencies: np.ndarray
    delays: range
    constellation: str
    antennas: int

    def __iter__(self) -> Iterator[str]:
        return (each.name for each in fields(self)[1:])

    def __len__(self) -> int:
        return len(fields(self)) - 1

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


def read_slots(
    source: Samples,
    carrier: Signal | str = "generic",
    *,
    sample_rate: float | None = None,
    offset: float | None = None,
    format: str | None = None,
    skip_bytes: int = 0,
) -> Iterator[Slot]:
    """Iterate over the slots in a recording or an array, but for those too short to hold a bit.

    Each has ``start``, ``symbols``, ``channel``, ``noise_power`` and ``pilots``, and ``ambc.detect(**slot)`` reads it.
    The arguments are those of ``receive``.
    """
    carrier, stream, rate = _open(source, carrier, sample_rate, format, skip_bytes)
    tuner = Tuner(carrier, rate, stream.channels, offset_hz=offset)

    def batches() -> Iterator[Slots]:
        for item in stream.chunks():
            yield from (
                tuner.skip(item.counted, item.frequency is not None) if isinstance(item, Gap) else tuner.push(item)
            )
        yield from tuner.flush()
        _pass_on_notices(stream, tuner)

    return (_slot(each, i) for each in batches() for i in np.flatnonzero(np.diff(each.bounds) > len(PILOT_BITS)))


def receive(
    source: Samples,
    carrier: Signal | str = "generic",
    scheme: str | Scheme | None = None,
    detector: str | None = None,
    *,
    sample_rate: float | None = None,
    spread: int = 1,
    devices: int = 1,
    chip_rate: Hertz = None,
    shift: Hertz = None,
    offset: float | None = None,
    format: str | None = None,
    skip_bytes: int = 0,
    raw: bool = False,
    states: int = 2,
    prbs: int | None = None,
    switch_ppm: float | None = None,
    protocol: str | os.PathLike[str] | None = None,
    stages: str = "all",
) -> list[Record]:
    """Return the records that ``ambc rx --json`` prints: the packets, and last the summary.

    Args:
        source: a recording's path, or complex samples: (n,), or (antennas, n).
        sample_rate: in Hz; by default the recording's, or else the carrier's own.
        format: for a file whose name and contents do not tell it.
        skip_bytes: a header to pass over.
        protocol: the name of one, or its file, in place of the carrier and the scheme. It gives frames.
        raw: whether to add a record for each slot.

    The others are those of the ``receiver`` block.
    """
    options = ReceiverOptions.among(locals())
    reception: ReceivePath
    if protocol is None:
        carrier, stream, rate = _open(source, carrier, sample_rate, format, skip_bytes)
        options |= {"antennas": stream.channels, "full_scale": stream.full_scale, "hindsight": True}
        reception = Reception(carrier, rate, scheme, detector, **options)
    else:
        described = with_options(load_protocol(protocol), options | {"scheme": scheme, "detector": detector})
        own = carrier if isinstance(carrier, Signal) else described.carrier if described.carrier in CARRIERS else "any"
        carrier, stream, rate = _open(source, own, sample_rate, format, skip_bytes, may_be_real=True)
        reception = ProtocolReception(described, rate, carrier, stream.channels, offset, stream.full_scale)
    tally = Tally(reception)
    timeline = Timeline(rate, stream.marks)
    records: list[Record] = []

    def keep(heard: Results) -> None:
        tally.add(heard)
        records.extend(record for each in heard.readouts if raw for record, _, _ in slot_records(each, timeline))
        records.extend(packet_record(each, timeline) for each in heard.packets)
        records.extend(frame_record(each, timeline) for each in heard.frames if raw or each.crc is not False)

    for item in stream.chunks():
        keep(
            reception.skip(item.counted, item.frequency is not None) if isinstance(item, Gap) else reception.push(item)
        )
    keep(reception.flush())
    _pass_on_notices(stream, reception.intake)
    return [*records, tally.record("summary", stream.counts)]


def _open(
    source: Samples,
    carrier: Signal | str,
    rate: float | None,
    format: str | None,
    skip_bytes: int,
    may_be_real: bool = False,
) -> tuple[Signal, Source, float]:
    if isinstance(source, str | os.PathLike):
        stream = open_recording(str(source), format, skip_bytes, may_be_real)
        stream.may_pack = True
    else:
        stream = array_source("the array", np.asarray(source))
        stream.check_complex(may_be_real)
    has_own_rate = isinstance(carrier, Signal) or as_carrier(carrier).has_usual_rate
    carrier = as_carrier(carrier)
    return carrier, stream, stream.settle_rate(rate, carrier.rate if has_own_rate else None, "sample_rate")


def _pass_on_notices(stream: Source, intake: Intake) -> None:
    for notice in (*stream.notices, *intake.stream.notices):
        LOGGER.warning("%s", notice)


def _slot(slots: Slots, i: int) -> Slot:
    facts = slots.facts[i]
    layout = slots.layout
    antennas = slots.channel.shape[1]
    symbols = slots.symbols[slots.rows(i)].copy()
    channel = slots.channel[i].copy()
    return Slot(
        int(facts["start"]),
        symbols if antennas > 1 else symbols[:, 0],
        channel if antennas > 1 else channel[0],
        max(float(facts["noise_power"]), 1e-30),
        float(facts["channel_error"]),
        layout.pilots_of(len(symbols)),
        layout.frequencies.copy(),
        layout.delays,
        Constellation(int(facts["point_bits"])).name,
        antennas,
    )
