"""An inspection from end to end."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...carriers.levels import LevelMeter
from ...core.errors import BadInput
from ...core.schemes import SCHEMES, DifferentialOnOff
from ...kernels.unpacking import copy_unbroken
from . import broadcast, foreign, native_format, rates, switches, traces
from .band import Band, is_steady_tones, measure_band
from .copies import STRONGEST
from .identify import Found, identify
from .keying import Keying, find_keying, waveform
from .result import Inspection
from .shifts import Likely, likely_switches
from .signals import Emission
from .switches import Sighting

STEPS = ("the carrier", "a BD with no shift", "a BD with a shift", "other people's BDs")
FEWEST_SAMPLES = 256
_FAINTEST = 1e-12  # a swing below this is silence, since its power is at the end of float32's range
_SEARCHED_SLOTS = 1000
_CHEAP = 0.025  # the error of an RC oscillator
_HIGHEST_CHEAP_HZ = 3e6  # of its shift that is tried. The search's time and memory grow with the shift.
_MOSTLY = 0.9  # of the power
_CLEAR_FRAME_DB = 8.0
_MOST_SEARCHED = 12  # signals
_CRYSTAL = 120e-6  # a rate is given as the round number that lies within this of what was measured


def inspect(
    samples: np.ndarray,
    rate: float,
    full_scale: float | None = None,
    offset: float | None = None,
    tell: Callable[[str], None] = lambda step: None,
) -> Inspection:
    """Look at (n,) or (antennas, n) complex64 samples, and zero those that are not numbers.

    Args:
        offset: chooses among carriers.
        tell: is given each of ``STEPS`` as it begins.
    """
    every = np.atleast_2d(samples)[:2]
    samples = every[0]
    if len(samples) < FEWEST_SAMPLES:
        raise BadInput(f"an inspection needs at least {FEWEST_SAMPLES} samples, not {len(samples)}")
    broken = sum(copy_unbroken(each, each) for each in every)
    if np.ptp(samples.view(np.float32)) < _FAINTEST:
        samples[:] = 0
    meter = LevelMeter(full_scale)
    for at in range(0, len(samples), 1 << 17):
        meter.add(samples[None, at : at + (1 << 17)])
    band = measure_band(samples, rate)
    tell(STEPS[0])
    found = _carrier_in(samples, rate, band, offset)
    seen = Inspection(
        rate,
        len(samples),
        broken,
        measure_band(samples, rate, found.snr_db) if found else band,
        bool(meter.is_clipping(bool(found))),
        found,
        doppler_hz=found.doppler_hz if found else None,
    )
    likely = functools.cache(lambda: likely_switches(samples, rate, _stations(seen)))
    if not found and is_steady_tones(samples):  # their beats can have two levels, so only packets are believed
        shifted = _with_a_shift(seen, samples, likely())
        return shifted if shifted and shifted.packets else seen
    tell(STEPS[1])
    plain = _on_slots(seen, samples, found) if found else _without_slots(seen, samples)
    tell(STEPS[2])
    switched = _with_a_switch(seen, plain, samples, likely)
    if len(every) > 1 and not switched.packets:
        switched = _in_the_null(seen, every) or switched
    tell(STEPS[3])
    return _with_a_protocol(switched, samples, likely)


def _carrier_in(samples: np.ndarray, rate: float, band: Band, offset: float | None) -> Found | None:
    """No OFDM has a constant envelope, but a station's steady swing can pass for a faint frame's preamble."""
    stations = sum(each.power for each in band.emissions if each.kind == "station")
    if stations > _MOSTLY * sum(each.power for each in band.emissions):
        return None
    found = identify(samples, rate, offset)
    is_doubtful = stations and found and not found.tuner.carrier.continuous and found.snr_db < _CLEAR_FRAME_DB
    return None if is_doubtful else found


def _stations(seen: Inspection) -> list[Emission]:
    """Return a band's signals, if the strongest is a station. A wide signal is searched in parts instead."""
    signals = [each for each in seen.band.emissions if not each.is_dc][:_MOST_SEARCHED]
    is_station = signals and signals[0].kind == "station" and not seen.found and seen.band.tone_hz is None
    return signals if is_station else []


def _with_a_protocol(seen: Inspection, samples: np.ndarray, likely: Callable[[], Likely]) -> Inspection:
    is_ours = seen.reading and (seen.reading.packets or seen.reading.options["scheme"] != "switch")
    if is_ours or not samples.any() or not (guess := _guess(seen, samples, likely)):
        return seen
    protocol = guess.protocol
    seen = replace(seen, reading=None)
    if protocol.carrier == "sideband" or not seen.keying:
        seen = _with_keying(replace(seen, keying=None, keying_hz=(), shift_hz=None), guess.keying)
    if protocol.is_shifted and protocol.carrier != "sideband":
        shift = protocol.shift_hz[0] if protocol.carrier == "any" else None
        return replace(seen, guess=guess, keying_hz=protocol.shift_hz, shift_hz=shift)
    chip_rate = seen.rate / guess.frames[0].chip
    own = [each for each in seen.keying_hz if chip_rate / 8 < each < chip_rate]  # the rhythm of its bursts is not
    is_own = own and not guess.is_shipped  # nor are a reader's commands
    return replace(seen, guess=guess, keying_hz=tuple(own) if is_own else (chip_rate / 2,))


def _guess(seen: Inspection, samples: np.ndarray, likely: Callable[[], Likely]) -> foreign.Guess | None:
    if seen.band.apart and seen.band.apart.kind == "station":
        return foreign.protocol_with_a_shift(samples, seen.rate, likely().humps)
    if not seen.found:
        # A keyed transmitter's own spectrum has humps too.
        shifts = [] if seen.carrier == "none" or seen.is_sideband_alone else likely().humps
        guess = foreign.shipped_protocol(samples, seen.rate)
        return guess or foreign.protocol_without_slots(samples, seen.rate, seen.band, shifts)
    if guess := foreign.shipped_protocol(samples, seen.rate, seen.found.tuner.carrier):
        return guess
    if seen.keying_hz and not seen.shift_hz:
        return foreign.protocol_on_slots(seen.keying_hz[0], samples, seen.rate, seen.found.tuner.carrier)
    return foreign.protocol_with_a_shift(samples, seen.rate, likely().humps)


def _with_a_switch(
    seen: Inspection, plain: Inspection, samples: np.ndarray, likely: Callable[[], Likely]
) -> Inspection:
    if (plain.reading and plain.reading.packets) or plain.carrier == "none":
        return plain
    shifted = _with_a_shift(seen, samples, likely())
    if not shifted or not plain.keying_hz:
        return shifted or plain
    # Keying makes sidebands of a carrier's own lines too, so a shift must now prove itself.
    is_same = not plain.is_sideband_alone and abs(shifted.keying_hz[0] / plain.keying_hz[0] - 1) < 0.15
    return shifted if is_same or (shifted.reading and shifted.reading.packets) else plain


def _with_keying(seen: Inspection, keying: Keying | None) -> Inspection:
    if keying is None:
        return seen
    return replace(seen, keying=keying, keying_hz=(*rates.keying_rates(rates.spectrum_of(keying.times, keying.state)),))


def _on_slots(seen: Inspection, samples: np.ndarray, found: Found) -> Inspection:
    trace = traces.trace_of_slots(found.batches, seen.rate, found.tuner.carrier.continuous)
    is_seen = (keying := find_keying(trace)) is not None
    reading = native_format.first_with_packets(_readings(found, trace, keying))
    if not (reading and reading.packets) and (switch := _with_no_shift(seen, samples, found)):
        return switch
    if reading and reading.options["scheme"] == "cuif":
        reading = native_format.with_true_scheme(found, reading)
    if keying or not reading:
        is_native = reading and keying and (reading.packets or _has_pilot_bits(trace, keying, reading))
    else:
        keying = _soft_bits(reading, seen.rate)
        is_native = reading.packets or (
            keying and abs(np.mean(np.diff(keying.state > 0)) - 0.5) < 0.1
        )  # as whitened bits
    if keying and is_seen:  # a trace leaves out the part of a reflection that a radio's own drift could make
        _, direct, backscatter = found.channels(keying)
        keying = keying._replace(reflection=max(keying.reflection, float(np.sum(backscatter) / direct.sum())))
    return replace(_with_keying(seen, keying), reading=reading if is_native else None)


def _readings(found: Found, trace: traces.Trace, keying: Keying | None) -> Iterator[native_format.Reading]:
    """Try the options that a waveform suggests. A BD too faint to show one may still have the usual options."""
    spread = rates.likeliest_spread(trace.ranks, keying.state) if keying else 1
    if not keying:  # searching for a BD costs more than following one, and a faint one shows early or never
        early = found.batches[: int(np.searchsorted(np.cumsum([*map(len, found.batches)]), _SEARCHED_SLOTS)) + 1]
        if (
            len(early) < len(found.batches)
            and not native_format.read_slots(found._replace(batches=early), scheme="cuif").has_bd
        ):
            return
    yield from (native_format.read_slots(found, scheme="cuif", spread=each) for each in dict.fromkeys((spread, 1)))
    if not keying:
        return
    for name, scheme in SCHEMES.items():
        if isinstance(scheme, DifferentialOnOff) or scheme.needs_prefixes:
            yield native_format.read_slots(found, scheme=name, spread=spread)


def _has_pilot_bits(trace: traces.Trace, keying: Keying, reading: native_format.Reading) -> bool:
    """Say whether slots open with 0, 1, 1, 0. Without a packet, only that tells our BD from another."""
    bits = trace.ranks // reading.options.get("spread", 1)
    opening = keying.state[bits < 4] * np.array([1, -1, -1, 1])[bits[bits < 4]]
    return SCHEMES[reading.options["scheme"]].slotted and bool(abs(opening.mean()) > 0.6)


def _soft_bits(reading: native_format.Reading, rate: float) -> Keying | None:
    """Return the waveform of a slotted BD that only the receiver can see."""
    times = [np.zeros(0)]
    states = [np.zeros(0)]
    spread = reading.options.get("spread", 1)
    for readout in reading.readouts:
        counts = np.diff(readout.bounds)
        facts = readout.facts
        to_go = readout.bounds[1:].repeat(counts) - np.arange(readout.bounds[-1]) - 0.5
        kept = readout.has_bits[:, 0].repeat(counts) & (readout.llr[0] != 0)
        times.append(
            (facts["end"].repeat(counts) - to_go * spread * facts["symbol_samples"].repeat(counts))[kept] / rate
        )
        states.append(np.tanh(readout.llr[0, kept] / 2))
    return (
        Keying(np.concatenate(times), np.concatenate(states), reading.reflection) if sum(map(len, times)) > 16 else None
    )


def _without_slots(seen: Inspection, samples: np.ndarray) -> Inspection:
    band = seen.band
    may_be_at_centre = band.tone_hz != 0 and band.dc > band.level - band.dc
    if may_be_at_centre and (at_centre := _on_tone(seen, samples, 0.0, band.dc / band.noise)).keying:
        return replace(at_centre, band=band._replace(occupied=(0.0, 0.0), centre_hz=0.0, tone_hz=0.0, apart=None))
    if band.tone_hz is not None:
        return _on_tone(seen, samples, band.tone_hz, 10 ** (band.snr_db / 10))
    if _stations(seen) and (switch := _with_no_shift(seen, samples, None)):
        return switch
    if band.apart:
        return _on_signals(seen, samples, sorted(seen.signals, key=lambda each: -each.power)[:_MOST_SEARCHED])
    if not band.occupied:
        return seen
    whole = Emission("other", *band.occupied, band.centre_hz, band.level, band.time_share, band.noise)
    signal = next(iter(_stations(seen)), whole)
    return _with_keying(seen, find_keying(traces.trace_of_unknown(samples, seen.rate, signal, is_alone=True)))


def _on_signals(seen: Inspection, samples: np.ndarray, signals: list[Emission]) -> Inspection:
    """Look at each by itself: in their sum, two stations beat, and each swings across the other's band."""
    keyings: dict[Emission, Keying] = {}
    for signal in (each for each in signals if each.kind != "tone"):
        keying = find_keying(traces.trace_of_unknown(samples, seen.rate, signal, is_alone=False))
        keyings |= {signal: keying} if keying and keying.reflection < STRONGEST else {}
    return replace(_with_keying(seen, next(iter(keyings.values()), None)), keyed=(*keyings,))


def _with_no_shift(seen: Inspection, samples: np.ndarray, found: Found | None) -> Inspection | None:
    """Our own switch is believed if it gives packets."""
    for sighting in switches.without_a_shift(samples, seen.rate, found):
        options = {"scheme": "switch", "chip_rate": rates.rounded(sighting.chip_rate, 1e-3)}
        reading = (
            native_format.read_slots(found, **options)
            if found
            else native_format.read_any(samples, seen.rate, **options)
        )
        if reading.packets:
            return replace(_with_keying(seen, sighting.waveform), reading=reading, keyed=(*_stations(seen)[:1],))
    return None


def _in_the_null(seen: Inspection, samples: np.ndarray) -> Inspection | None:
    """Look at two antennas together."""
    if plain := _with_no_shift(seen, samples, None):
        return plain
    shifted = _with_a_shift(seen, samples, likely_switches(switches.as_one_antenna(samples, seen.rate), seen.rate))
    return shifted if shifted and shifted.packets else None


def _on_tone(seen: Inspection, samples: np.ndarray, tone_hz: float, snr: float) -> Inspection:
    """A tone has no structure of its own, so lines beside it show switches too faint, or too many, for two levels."""
    trace = traces.trace_of_tone(samples, seen.rate, tone_hz, snr)
    if len(trace.times) < 16:
        return seen
    keyed = _with_keying(seen, find_keying(trace))
    lines, direction = rates.lines_beside_a_tone(trace.times, trace.features)
    if not lines:
        return keyed
    if keyed.keying:
        is_data = not any(abs(keyed.keying_hz[0] / line - 1) < 0.02 for line in lines)
        return keyed if is_data else replace(keyed, keying_hz=(*lines,))
    slowest, fastest = (0.5 / (each(lines) * np.median(np.diff(trace.times))) for each in (min, max))
    return replace(seen, keying=waveform(trace, direction, slowest, int(fastest / 3) | 1), keying_hz=(*lines,))


def _with_a_shift(seen: Inspection, samples: np.ndarray, likely: Likely) -> Inspection | None:
    """A shift is believed if it gives packets, or else two clear levels."""
    read: list[Inspection] = []
    unread = None
    for sighting in switches.with_a_shift(samples, seen.rate, likely, _stations(seen), is_enough=lambda: bool(read)):
        found = _at_a_shift(seen, samples, sighting)
        if _messages(found) - set().union(*map(_messages, read)):
            read.append(found)
        elif not (unread or found.packets) and _is_clear_switch(sighting, _stations(seen)):
            unread = found
    if not read:
        return unread
    others = tuple(each.reading for each in read[1:] if each.reading)
    return replace(read[0], others=others, keyed=tuple(emission for each in read for emission in each.keyed))


def _is_clear_switch(sighting: Sighting, stations: list[Emission]) -> bool:
    """A station's own subcarriers, such as RDS, have two clear levels too. So have their beats with other stations."""
    is_their_own = broadcast.is_in_multiplex(sighting.shift_hz, stations) or broadcast.has_rds_clock(sighting.chip_rate)
    return sighting.is_clear and not (stations and (is_their_own or not sighting.copied))


def _messages(found: Inspection) -> set[tuple[int, bytes]]:
    return {(each.device, each.payload) for each in found.packets}


def _at_a_shift(seen: Inspection, samples: np.ndarray, sighting: Sighting) -> Inspection:
    reading = native_format.first_with_packets(
        native_format.read_any(samples, seen.rate, scheme="switch", **options)
        for options in _nominal_rates(sighting.shift_hz, sighting.chip_rate)
    )
    is_read = reading and reading.packets
    shift = reading.options["shift"] if reading and is_read else rates.rounded(sighting.shift_hz, _CRYSTAL)
    clock_ppm = round(1e6 * (sighting.shift_hz / shift - 1)) if is_read else None
    found = replace(seen, keying=sighting.waveform, keying_hz=(shift,), shift_hz=shift, keyed=sighting.copied)
    return replace(found, reading=reading, clock_ppm=clock_ppm)


def _nominal_rates(shift: float, chip_rate: float) -> Iterator[dict[str, float]]:
    """Yield the options of a switch with these rates. One oscillator drives both, so they are off by one factor."""
    crystal = rates.rounded(shift, _CRYSTAL)
    steady = {"chip_rate": rates.rounded(chip_rate * crystal / shift, 3e-4), "shift": crystal}
    if shift > _HIGHEST_CHEAP_HZ:
        yield steady
        return
    cheap = rates.rounded(chip_rate, _CHEAP)
    nominal = rates.rounded(shift * cheap / chip_rate, 1.5e-3)
    drifting = {"chip_rate": cheap, "shift": nominal, "switch_ppm": 1.2e6 * _CHEAP}
    is_round = abs(shift / nominal - 1) > 2 * _CRYSTAL and nominal == rates.rounded(shift, _CHEAP)
    yield from (drifting, steady) if is_round else (steady, drifting)
