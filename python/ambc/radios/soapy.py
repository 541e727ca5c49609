"""A HackRF, an RTL-SDR or any other SoapySDR radio, through the stock gr-soapy blocks."""

import contextlib
import ctypes
import math
import os
from typing import Any

from ..core.errors import BadInput
from ..core.notices import notify_once
from .addresses import Tuning
from .gains import Span, choose_gains
from .standard import HACKRF_FREQUENCIES, HACKRF_NARROWEST, HACKRF_RATES

_LOG_WARNING = 4  # SoapySDR's levels run from 1, fatal, to 9, the one-letter marks of a stream's state


def make_block(tuning: Tuning, transmit: bool) -> Any:
    """Return a source or a sink."""
    from gnuradio import soapy

    if tuning.driver == "hackrf" and tuning.rate > HACKRF_RATES[1]:
        raise BadInput(f"a HackRF samples at up to 20M, not {tuning.rate:g} Hz; lower --rate or --bandwidth")
    count = max(tuning.channels) + 1  # gr-soapy always streams from channel 0 up
    kind = soapy.sink if transmit else soapy.source
    block = kind(tuning.arguments, "fc32", count, "", "", [""] * count, [""] * count)
    # A driver logs each overflow, and gr-soapy then prints it again. Keep only gr-soapy's mark.
    ctypes.CDLL(soapy.soapy_python.__file__).SoapySDR_registerLogHandler(_log)
    return block


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_char_p)
def _log(level: int, message: bytes) -> None:
    if level <= _LOG_WARNING:
        os.write(2, message + b"\n")


def tune(block: Any, tuning: Tuning, transmit: bool) -> tuple[float, float, dict[str, float]]:
    """Return the rate, the frequency and the gains that the radio set."""
    for channel in range(max(tuning.channels) + 1):
        _set_rate(block, channel, _wanted_rate(tuning))
        _check_frequency(block, channel, tuning)
        block.set_frequency(channel, tuning.frequency)
        _set_filter(block, channel, tuning.rate)
        if tuning.antenna:
            block.set_antenna(channel, tuning.antenna)
        if not transmit and block.has_gain_mode(channel):
            block.set_gain_mode(channel, False)  # AGC would follow the BD's bits, and hide them
        gains = _set_gains(block, channel, tuning, transmit)
    first = tuning.channels[0]
    return block.get_sample_rate(first), block.get_frequency(first), gains


def _wanted_rate(tuning: Tuning) -> float:
    if tuning.driver == "rtlsdr":
        return tuning.rate_of_an_rtlsdr()
    return max(tuning.rate, HACKRF_RATES[0]) if tuning.driver == "hackrf" else tuning.rate


def _check_frequency(block: Any, channel: int, tuning: Tuning) -> None:
    """Ask for none that the driver does not list: the HackRF's crashes while it reports that."""
    spans = [(each.minimum(), each.maximum()) for each in block.get_frequency_range(channel)]
    if spans and not any(low <= tuning.frequency <= high for low, high in spans):
        offered = " and ".join(f"{low / 1e6:g} to {high / 1e6:g} MHz" for low, high in spans)
        raise BadInput(f"tunes from {offered}, not {tuning.frequency / 1e6:.10g}; check --frequency")
    if tuning.driver == "hackrf" and not HACKRF_FREQUENCIES[0] <= tuning.frequency <= HACKRF_FREQUENCIES[1]:
        notify_once("warning: a HackRF is made for 1 MHz to 6 GHz; check --frequency")


def _set_rate(block: Any, channel: int, wanted: float) -> None:
    """Set the rate, or else the next one up.

    gr-soapy refuses a rate outside the driver's ranges. Their steps may be mere suggestions, as a bladeRF's are.
    """
    spans = block.get_sample_rate_range(channel)
    with contextlib.suppress(RuntimeError, ValueError):
        block.set_sample_rate(channel, _nearest_above(spans, wanted, stepped=False))
        if block.get_sample_rate(channel) >= wanted * (1 - 1e-6):
            return
    block.set_sample_rate(channel, _nearest_above(spans, wanted, stepped=True))


def _nearest_above(spans: list[Any], wanted: float, stepped: bool) -> float:
    offers = []
    for span in spans:
        nearest = wanted
        if stepped and span.step():
            nearest = span.minimum() + span.step() * math.ceil((wanted - span.minimum()) / span.step() - 1e-9)
        offers.append(min(max(nearest, span.minimum()), span.maximum()))
    return min((each for each in offers if each >= wanted), default=max(offers, default=wanted))


def _set_filter(block: Any, channel: int, wanted_rate: float) -> None:
    """Open the analogue filter to the band. A HackRF's would cut its edges, and a PlutoSDR's stay as it was last set.

    A PlutoSDR lists widths up to 10 MHz, but has wider ones. A driver that refuses the width keeps its own.
    """
    if spans := block.get_bandwidth_range(channel):
        width = min(block.get_sample_rate(channel), max(1.5 * wanted_rate, HACKRF_NARROWEST))
        with contextlib.suppress(RuntimeError, ValueError):
            block.set_bandwidth(channel, max(width, min(each.minimum() for each in spans)))


def _set_gains(block: Any, channel: int, tuning: Tuning, transmit: bool) -> dict[str, float]:
    stages = {"": (channel,)} | {each: (channel, each) for each in block.list_gains(channel)}
    ranges = {stage: block.get_gain_range(*where) for stage, where in stages.items()}
    spans = {stage: Span(each.minimum(), each.maximum()) for stage, each in ranges.items()}
    for stage, gain in choose_gains(tuning, spans, transmit).items():
        block.set_gain(*stages[stage], gain)
    return {stage: block.get_gain(*where) for stage, where in stages.items() if stage}
