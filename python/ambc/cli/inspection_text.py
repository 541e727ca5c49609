"""An inspection in plain words, and what to do next."""

import shlex
from argparse import Namespace
from typing import Any

from ..carriers.any_signal import AnySignal
from ..carriers.options import as_options
from ..core.timeline import Timeline
from ..reception.inspection.rates import rounded
from ..reception.inspection.result import Inspection
from ..reception.records import Record, frame_record
from ..reception.tally import ADVICE
from ..recordings.source import Source
from .console import counted
from .report import describe

_RTLSDR_RATE = 2.4e6
_KEYINGS = {"ook": "on-off keying", "psk": "two phases", "fsk": "two frequencies"}
_KINDS = {"tone": "a tone", "station": "a constant envelope, as FM has", "other": "a signal"}
_CODES = {"none": "no line code", "manchester": "Manchester's code (or FM0, a chip later)"}


def report_lines(found: Inspection, source: Source, first: int, command: str | None) -> list[str]:
    record = found.record()
    part = f"{first / found.rate:.4g} to {(first + found.samples) / found.rate:.4g} s"
    if source.samples:
        part = (
            f"all {part[5:]}" if found.samples == source.samples else f"{part} of {source.samples / found.rate:.4g} s"
        )
    lines = [f"{source.name}: {part}, at {_hertz(found.rate, 'S/s')}", _level(found, record), _carrier(found, record)]
    lines += [
        *_signals(record),
        _backscatter(found, record),
        *_protocol(found, record),
        *(f"  {describe(each)}" for each in found.first_packets(Timeline(found.rate), first)),
    ]
    return lines + _what_next(found, source, command)


def next_command(found: Inspection, options: Namespace) -> str | None:
    """Return the ``ambc rx`` that reads this BD, or that listens for one on this carrier."""
    is_any = found.reading and not found.reading.is_demodulated
    protocol = found.guess and (found.guess.protocol.name if found.guess.is_shipped else options.protocol_out)
    if not is_any and not found.found and not protocol:
        return None
    carrier = AnySignal() if is_any or not found.found else found.found.tuner.carrier
    flags: dict[str, Any] = {"carrier": carrier.name, "rate": found.rate, **as_options(carrier, found.rate)}
    flags |= {name: value for name, value in (found.reading.options if found.reading else {}).items() if value != 1}
    if protocol:
        own = as_options(carrier, found.rate) if found.found and not found.shift_hz else {}
        flags = {"protocol": str(protocol), "rate": found.rate, **own}
    if found.found and not is_any and found.found.tuner.offset_hz:
        flags["offset"] = rounded(found.found.offset_hz, 1e-3)
    flags |= {name: getattr(options, name) for name in ("format", "skip_bytes", "interleaved", "frequency", "antenna")}
    flags["channel"] = ",".join(map(str, options.channel or ()))
    words = [(f"--{name.replace('_', '-')}", value) for name, value in flags.items() if value]
    for other in () if protocol else found.others:
        words += [("--chip-rate", other.options["chip_rate"]), ("--shift", other.options["shift"])]
    words += [("--gain", f"{stage}={gain:g}".lstrip("=")) for stage, gain in options.gain]
    typed = [text for flag, value in words for text in (flag, value if isinstance(value, str) else f"{value:.10g}")]
    return shlex.join(["ambc", "rx", options.source, *typed])


def _hertz(value: float, unit: str = "Hz", sign: str = "") -> str:
    size, prefix = next((each for each in ((1e6, "M"), (1e3, "k")) if abs(value) >= each[0]), (1, ""))
    return f"{value / size:{sign}.4g} {prefix}{unit}"


def _level(found: Inspection, record: Record) -> str:
    low, high = found.occupied or (None, None)
    where = (
        "no part of the band stands out"
        if low is None or high is None
        else (
            f"a tone at {_hertz(low, sign='+')}"
            if low == high
            else f"occupied from {_hertz(low, sign='+')} to {_hertz(high, sign='+')}"
        )
    )
    broken = f", {found.broken:,} samples that are not numbers" if found.broken else ""
    clipping = "CLIPPING" if found.clipping else "no clipping"
    return f"level: {record['level_db']} dB of full scale, {clipping}, DC {record['dc_db']} dB of that{broken}; {where}"


def _carrier(found: Inspection, record: Record) -> str:
    if record["snr_db"] is None:
        return "carrier: none, only noise" if found.carrier == "none" else "carrier: unknown"
    name = "unknown (none that we demodulate)"
    if found.found:
        mode = as_options(found.found.tuner.carrier, found.rate) | record["mode"]
        modes = (
            f"{key.replace('_', ' ')} {_hertz(each) if isinstance(each, float) else each}" for key, each in mode.items()
        )
        name = ", ".join([found.carrier, *modes, counted(record["slots"], "slot")])
    figures = f"{_hertz(record['offset_hz'], sign='+')} from the centre, SNR {record['snr_db']} dB"
    if record["doppler_hz"] is not None:
        figures += f", Doppler {record['doppler_hz']:g} Hz" if record["doppler_hz"] else ", a still channel"
    return f"carrier: {name}; {figures}, on the air {record['time_share']:.0%} of the time"


def _signals(record: Record) -> list[str]:
    if len(record["signals"]) < 2:
        return []
    lines = [f"signals: {len(record['signals'])}"]
    for each in record["signals"]:
        facts = [_KINDS[each["kind"]], f"{each['level_db']} dB", f"SNR {each['snr_db']:.0f} dB in its own band"]
        if each["kind"] != "tone":
            facts.append(f"{_hertz(each['bandwidth_hz'])} wide")
        if each["time_share"] < 0.9:
            facts.append(f"on for {each['time_share']:.0%} of the time")
        if each["backscatter"]:
            facts.append("WITH A BD")
        lines.append(f"  {_hertz(each['offset_hz'], sign='+')}: {', '.join(facts)}")
    return lines


def _backscatter(found: Inspection, record: Record) -> str:
    if found.is_sideband_alone:
        return (
            "backscatter: perhaps. It is keyed, but with no carrier here nothing tells a reflection from a transmitter"
        )
    if not found.has_bd:
        return "backscatter: none seen"
    rates = ", ".join(map(_hertz, record["keying_hz"]))
    level = "seen" if record["reflection_db"] is None else f"about {record['reflection_db']} dB"
    level += " of the whole band" if found.band.apart and found.shift_hz else ""
    seen = f"backscatter: {level}" + (f", {'shifted by' if found.shift_hz else 'keyed at'} {rates}" if rates else "")
    if not found.reading:
        return f"{seen}; no packet of our format"
    details = [f"spread {record['spread']}"] if record["spread"] > 1 else []
    details += [f"{record['chip_rate']:.10g} chips a second"] if record["chip_rate"] else []
    details += [f"its clock {record['clock_ppm']:+,} ppm off"] if record["clock_ppm"] else []
    details += [f"another shifted by {_hertz(each)}" for each in record["other_shifts_hz"]]
    whose = "ours" if record["packets"] else "perhaps ours"
    return f"{seen}; {whose}: {', '.join([record['scheme'], *details, counted(record['packets'], 'packet')])}"


def _protocol(found: Inspection, record: Record) -> list[str]:
    if not found.guess:
        return []
    own = record["protocol"]
    first = found.guess.frames[0]
    if found.guess.is_shipped:
        return [
            f"protocol: {own['name']}, {counted(len(found.guess.frames), 'frame')}",
            f"  {describe(frame_record(first, Timeline(found.rate)))}",
        ]
    shifts = " and ".join(_hertz(each, sign="+" if found.is_sideband_alone else "") for each in own["shift_hz"])
    where = f" at {shifts}" if found.guess.protocol.is_shifted else ""
    code = _CODES.get(own["line_code"], f"the {own['line_code']} line code")
    return [
        f"protocol: {_KEYINGS[own['keying']]}{where}, {own['bit_rate']:g} bits a second, {code}",
        f"  its first bits: {own['bits']}",
    ]


def _what_next(found: Inspection, source: Source, command: str | None) -> list[str]:
    lines = [f"first: {ADVICE['clipping']}"] if found.clipping else []
    if found.guess and (found.guess.is_shipped or "--protocol" in shlex.split(command or "")):
        return [*lines, "to receive it:", f"  {command}"]
    if found.guess and not found.reading:
        return [
            *lines,
            "next: --protocol-out FILE.yml stores that for `ambc rx`, and --waveform FILE.csv the switching",
        ]
    if found.reading:
        advice = "to receive it:" if found.reading.packets else "no packet came whole; listen for longer with:"
        return [*lines, advice, f"  {command}"]
    if found.has_bd:
        return [*lines, "next: --waveform FILE.csv stores the switching. If the BD is ours, record for longer"]
    if found.carrier == "none":
        hint = "A signal that fills the whole band looks like noise: tune to its edge"
        return [*lines, f"next: check the antenna, the frequency and --gain. {hint}"]
    lines.append(f"next: bring a BD within a few wavelengths of the antenna. {_suggestion(found, source.frequency)}")
    return [*lines, "to listen for a BD that keeps to this carrier's slots:", f"  {command}"] if command else lines


def _suggestion(found: Inspection, frequency: float | None) -> str:
    """Say where to tune and which shift to take, so that a sideband falls on empty spectrum."""
    if (empty := found.empty_shift_hz) and found.band.apart:
        strongest = _hertz(found.band.apart.centre_hz, sign="+")
        return f"For a switch, keep this tuning and take --shift {empty:.10g}: the signal at {strongest} has room there"
    rate = min(found.rate, _RTLSDR_RATE)
    low, high = found.band.occupied or (-found.rate / 2, found.rate / 2)
    if found.found:
        half = found.found.tuner.carrier.occupied_hz / 2
        is_cut = high - low > 0.75 * found.rate and found.found.tuner.carrier.continuous
        low, high = (low, high) if is_cut else (found.found.offset_hz - half, found.found.offset_hz + half)
    if (found.found.time_share if found.found else found.band.time_share) < 0.3 and found.rate > 10e6:
        return "For a switch on bursts like these, keep this tuning and take --shift 1.5M --chip-rate 62500"
    if high - low < rate / 4:
        shift = max(rate / 8, 1.5 * (high - low))
        centre = (low + high) / 2 + rate / 16
        why = "just beside the carrier"
    elif high - low > 0.8 * found.rate:
        return f"For a switch, tune the carrier's edge to the centre, and take --shift {rounded(rate / 8, 0.05):.10g}"
    else:
        shift = rate / 8
        centre = high if high < -low + rate / 16 else low
        why = "to the carrier's edge"
    where = (
        f"{(frequency + centre) / 1e6:.6g} MHz"
        if frequency
        else f"{_hertz(rounded(centre, 0.01), sign='+')} from this centre"
    )
    shift = rounded(shift, 0.05)
    chips = f" --chip-rate {rounded(shift / 16, 0.1):.10g}" if shift < 32e3 else ""
    return f"For a switch, tune {why} ({where}) and take --rate {rate:.10g} --shift {shift:.10g}{chips}"
