"""A HackRF, an RTL-SDR or any other SoapySDR radio, through the stock gr-soapy blocks."""

import ctypes
import math
import os
from dataclasses import dataclass
from typing import Any

from ..core.errors import BadInput
from ..core.notices import notify_once
from .addresses import Tuning
from .gains import Span, set_gains

_HACKRF_RATES = (2e6, 20e6)
RTLSDR_STEADY_RATE = 2.4e6  # it offers up to 3.2 MS/s, but loses samples there and does not say so
_LOG_WARNING = 4  # SoapySDR's levels run from 1, fatal, to 9, the one-letter marks of a stream's state


def make_block(tuning: Tuning, transmit: bool) -> Any:
    """Return a source or a sink."""
    from gnuradio import soapy

    if tuning.driver == "hackrf" and tuning.rate > _HACKRF_RATES[1]:
        raise BadInput(f"a HackRF samples at up to 20M, not {tuning.rate:g} Hz; lower --rate or --bandwidth")
    if tuning.driver == "rtlsdr" and transmit:
        raise BadInput(f"{tuning.address}: an RTL-SDR cannot transmit")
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


def tune(block: Any, tuning: Tuning, transmit: bool) -> tuple[float, float, str]:
    """Return the rate and the frequency that the radio set, and its gain in words."""
    gains = []
    for channel in range(max(tuning.channels) + 1):
        block.set_sample_rate(channel, _offered_rate(block, channel, _wanted_rate(tuning)))
        block.set_frequency(channel, tuning.frequency)
        if tuning.driver == "hackrf":  # its filter would otherwise be three quarters of the rate, and cut the edges
            block.set_bandwidth(channel, block.get_sample_rate(channel))
        if tuning.antenna:
            block.set_antenna(channel, tuning.antenna)
        if not transmit and block.has_gain_mode(channel):
            block.set_gain_mode(channel, False)  # AGC would follow the BD's bits, and hide them
        gains.append(set_gains(_Gains(block, channel), tuning.driver, tuning.gains, transmit))
    first = tuning.channels[0]
    return block.get_sample_rate(first), block.get_frequency(first), "; ".join(dict.fromkeys(gains))


def _wanted_rate(tuning: Tuning) -> float:
    if tuning.driver == "rtlsdr" and tuning.rate > RTLSDR_STEADY_RATE:
        if not tuning.rate_was_asked:
            return RTLSDR_STEADY_RATE
        notify_once(f"warning: an RTL-SDR loses samples above 2.4M, and --rate asks for {tuning.rate / 1e6:g}M")
    return max(tuning.rate, _HACKRF_RATES[0]) if tuning.driver == "hackrf" else tuning.rate


def _offered_rate(block: Any, channel: int, wanted: float) -> float:
    """gr-soapy refuses a rate that the driver does not list, so take the nearest listed one above."""
    offers = []
    for span in block.get_sample_rate_range(channel):
        steps = math.ceil((wanted - span.minimum()) / span.step() - 1e-9) if span.step() else 0
        nearest = span.minimum() + steps * span.step() if span.step() else wanted
        offers.append(min(max(nearest, span.minimum()), span.maximum()))
    return min((each for each in offers if each >= wanted), default=max(offers, default=wanted))


@dataclass
class _Gains:
    block: Any
    channel: int

    def stages(self) -> list[str]:
        return list(self.block.list_gains(self.channel))

    def span(self, stage: str) -> Span:
        span = self.block.get_gain_range(*self._of(stage))
        return Span(span.minimum(), span.maximum())

    def set(self, stage: str, gain_db: float) -> None:
        self.block.set_gain(*self._of(stage), gain_db)

    def get(self, stage: str) -> float:
        return self.block.get_gain(*self._of(stage))

    def _of(self, stage: str) -> tuple[Any, ...]:
        return (self.channel, stage) if stage else (self.channel,)
