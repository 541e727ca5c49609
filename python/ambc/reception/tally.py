"""The running account of a reception, and how far things got when nothing is heard."""

from collections import Counter

import numpy as np

from ..carriers import CARRIERS, Carrier, Signal
from ..carriers.levels import LevelMeter
from ..chips.cells import Reflection
from ..core.maths import decibels
from ..core.timeline import Timeline
from ..protocols.own_stream import SwitchPacket
from ..tracking.readout import Readout
from .base import ReceivePath, Results
from .loss import Loss
from .records import VERSION, Record, measured
from .senders import Devices, Transmitters, sender_of

ADVICE = {
    "no signal": "the samples are silent or very faint; check the antenna, the cable and --gain",
    "clipping": "the radio is overdriven; lower --gain or add an attenuator, and check --format",
    "no carrier": "a signal, but no {carrier} carrier in it; check --carrier and --rate with `ambc inspect`",
    "no BD": "the {carrier} carrier, but nothing reflects bits; move the BD closer, or try `ambc inspect`",
    "no packet": "a BD, but no packet passed its CRC; listen longer, check --spread, or have it repeat",
    "no frame": "a signal, but no good frame of this protocol; check --rate, and try `ambc inspect`",
    "no sequence": "a BD, but its bits are not the test sequence; check --prbs, --spread and --states at both ends",
}


_NO_SIDEBANDS = "a signal, but no such switch; check --chip-rate and any --shift, which `ambc inspect` looks for"


def advice(summary: Record) -> str:
    """Return a status or a summary's diagnosis, with what to try. It must have one."""
    step = summary["diagnosis"]
    name = summary["carrier"]["name"]
    is_shifted = step == "no BD" and not issubclass(CARRIERS[name], Carrier)
    return f"{step}: {_NO_SIDEBANDS if is_shifted else ADVICE[step].format(carrier=name)}"


def loss_line(summary: Record) -> str:
    """Return what a summary knows of the packet loss, in words. It is empty if there is nothing to tell."""
    if summary["packets_sent"]:
        return f"loss: {summary['packets_lost']:,} of {summary['packets_sent']:,} ({summary['packet_loss']:.1%})"
    known = f"at least {summary['packets_lost']:,}" if summary["packets_lost"] else "unknown"
    return f"loss: {known}; --packets-sent or --packet-period says what was sent" if summary["packets"] else ""


class Tally:
    """Counts slots and packets, and keeps the latest figures of the link and of each device.

    Attributes:
        loss, timeline: whoever knows what was sent, or of gaps in the stream, may set these before the first results.
    """

    def __init__(self, reception: ReceivePath) -> None:
        self._reception = reception
        self.counts: Counter[str] = Counter(slots=0, backscatter_slots=0, packets=0, duplicates=0)
        if reception.protocol:
            self.counts.update(frames=0, bad_frames=0)
        self._latest: Readout | None = None
        self._latest_with_bd: Readout | None = None
        self.payload_bytes = 0
        self.transmitters = Transmitters()
        self._devices = Devices()
        self._backscatter_samples = 0
        self._heard_until = 0
        self._levels = 0
        self._sum_of_levels_db = 0.0
        self._has_carrier = False
        self.loss = Loss()
        self.timeline = Timeline(reception.intake.rate)

    @property
    def arrived(self) -> int:
        """The packets and the good frames."""
        return self.counts["packets"] + self.counts["frames"]

    def add(self, heard: Results) -> None:
        rate = self._reception.intake.rate
        self._has_carrier |= bool(heard.batches)
        for readout in heard.readouts:
            self.transmitters.add(readout, rate)
            with_bd = readout.facts[readout.present.any(axis=1)]
            self.counts["slots"] += len(readout.facts)
            self.counts["backscatter_slots"] += len(with_bd)
            self._latest = readout
            if len(with_bd):
                self._latest_with_bd = readout
                self._add_time(with_bd["start"], with_bd["end"])
        for frame in heard.frames:
            self.counts["bad_frames" if frame.crc is False else "frames"] += 1
            if frame.crc is not False:
                self.payload_bytes += len(frame.bits) // 8
                self._add_time(np.array([frame.start]), np.array([frame.end]))
                self.loss.add("frames", self.timeline.seconds(round(frame.start)))
                self._add_level(frame.reflection)
        for packet in heard.packets:
            self.counts["packets"] += 1
            self.counts["duplicates"] += packet.duplicate
            self.payload_bytes += len(packet.payload)
            self.loss.add(sender_of(packet), self.timeline.seconds(packet.start), packet.sequence, packet.duplicate)
            self._devices.add(packet)
            if isinstance(packet, SwitchPacket):  # it may have come from bits too faint to prove a BD
                self._add_time(np.array([packet.start]), np.array([packet.end]))
                self._add_level(packet.reflection)

    def means(self) -> Record:
        """Return the figures over all slots. If those give no level, it is that of the frames or packets."""
        means = self.transmitters.means()
        if self._levels and means["reflection_db"] is None:
            return means | {"reflection_db": measured(self._sum_of_levels_db / self._levels)}
        return means

    def _add_level(self, reflection: Reflection | None) -> None:
        if reflection and reflection.level > 0:
            self._levels += 1
            self._sum_of_levels_db += float(decibels(np.array(reflection.level)))

    def _add_time(self, starts: np.ndarray, ends: np.ndarray) -> None:
        """Add the time of some slots with a BD. Where two BDs are heard at once, it counts once."""
        self._backscatter_samples += int(np.maximum(ends - np.maximum(starts, self._heard_until), 0).sum())
        self._heard_until = max(self._heard_until, int(ends.max()))

    def record(self, kind: str, mishaps: Counter[str]) -> Record:
        """Return a "status" or a "summary" record."""
        intake = self._reception.intake
        bit_errors = self._reception.bit_errors
        test, tests = bit_errors.figures() if bit_errors else (None, {})
        seconds = self.timeline.seconds(max(intake.samples, intake.settled)) if kind == "summary" else None
        mean_db = self.means()["reflection_db"]
        return {
            "type": kind,
            "samples": intake.samples,
            **self.counts,
            **self._latest_figures(),
            **({"reflection_db": mean_db} if kind == "summary" and mean_db is not None else {}),
            "backscatter_s": round(self._backscatter_samples / intake.rate, 6),
            "devices": self._devices.listed(self.loss),
            **(self.loss.bound() if seconds is None or bit_errors else self.loss.over(seconds)),
            "transmitters": self.transmitters.listed(tests),
            **({"test": test} if bit_errors else {}),
            "carrier": {"name": intake.carrier.name, **intake.stream.identity},
            "stages": self._reception.stages,
            "skipped": intake.stream.skipped,
            "broken_samples": intake.meter.broken_samples,
            "clipping": is_clipping(self.counts, intake.meter, intake.carrier),
            "offset_hz": round(intake.offset_hz),
            **{
                name.replace(" ", "_"): mishaps[name] for name in ("overflows", "dropped samples", "malformed messages")
            },
            "diagnosis": self.diagnose(self.counts, intake.meter, has_sequence=test is not None),
            "version": VERSION,
        }

    def _latest_figures(self) -> Record:
        figures: Record = dict.fromkeys(("reflection_db", "snr_db", "cfo_hz", "doppler_hz", "lag_symbols"))
        rate = self._reception.intake.rate
        if readout := self._latest_with_bd:
            figures["reflection_db"] = measured(float(np.median(decibels(readout.reflection[readout.present]))))
        if readout := self._latest:
            figures["snr_db"] = round(float(np.median(decibels(readout.snr))), 1)
            figures["cfo_hz"] = round(float(np.nan_to_num(np.median(readout.facts["cfo"])) * rate))
            figures["doppler_hz"] = float(f"{readout.facts['doppler'][-1] * rate:.2g}")
            figures["lag_symbols"] = int(readout.facts["lag"][-1])
        return figures

    def diagnose(self, counts: Counter[str], meter: LevelMeter, has_sequence: bool) -> str | None:
        """Return the step at which reception stopped: a key of ``ADVICE``, or None if what was sent came."""
        if counts["packets"] or counts["frames"] or has_sequence:
            return None
        carrier = self._reception.intake.carrier
        protocol = self._reception.protocol
        has_slots = isinstance(carrier, Carrier)  # if not, only a BD shows that there is a carrier
        has_carrier = self._has_carrier if protocol else counts["slots" if has_slots else "backscatter_slots"]
        if not has_carrier and meter.is_silent:
            return "no signal"
        if not protocol and is_clipping(counts, meter, carrier):
            return "clipping"
        if has_slots and not has_carrier:
            return "no carrier"
        if protocol:
            return "no frame"
        if counts["backscatter_slots"] <= 0.002 * counts["slots"]:
            return "no BD"
        return "no sequence" if self._reception.bit_errors else "no packet"


def is_clipping(counts: Counter[str], meter: LevelMeter, carrier: Signal) -> bool:
    return bool(meter.is_clipping(holds_ofdm=counts["slots"] > 0 and isinstance(carrier, Carrier)))
