"""A USRP, through the stock gr-uhd blocks."""

import math
from typing import Any

from .addresses import Tuning
from .gains import Span, choose_gains


def make_block(tuning: Tuning, transmit: bool) -> Any:
    """Return a source or a sink. gr-uhd itself starts several channels on the same sample."""
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=list(tuning.channels))
    return uhd.usrp_sink(tuning.arguments, stream, "") if transmit else uhd.usrp_source(tuning.arguments, stream)


def tune(block: Any, tuning: Tuning, transmit: bool) -> tuple[float, float, dict[str, float]]:
    """Return the rate, the frequency and the gains that the radio set."""
    from gnuradio import uhd

    _set_rate(block, tuning.rate)
    for port in range(len(tuning.channels)):  # gr-uhd numbers the channels of its stream from 0
        block.set_center_freq(uhd.tune_request(tuning.frequency), port)
        if tuning.antenna:
            block.set_antenna(tuning.antenna, port)
        gains = _set_gains(block, port, tuning, transmit)  # UHD starts with AGC off
    return block.get_samp_rate(), block.get_center_freq(0), gains


def _set_rate(block: Any, wanted: float) -> None:
    """Set the rate, or else the next one up.

    A radio with a fixed clock, such as an N210, has only that clock over a whole number, and UHD
    rounds to the nearest. An odd divisor bypasses the half-band filters, so the band's edges droop.
    """
    block.set_samp_rate(wanted)
    if math.isclose(block.get_samp_rate(), wanted, rel_tol=1e-6):
        return
    clock = block.get_clock_rate()
    for divisor in [*range(2 * int(clock / wanted / 2), 0, -2)][:8]:  # large divisors must be multiples of 4 or 8
        block.set_samp_rate(clock / divisor)
        if block.get_samp_rate() >= wanted:
            return
    offers = [each for span in block.get_samp_rates() for each in (span.start(), span.stop()) if each >= wanted]
    block.set_samp_rate(min(offers, default=wanted))


def _set_gains(block: Any, port: int, tuning: Tuning, transmit: bool) -> dict[str, float]:
    stages = {"": (port,)} | {each: (each, port) for each in block.get_gain_names(port)}
    ranges = {stage: block.get_gain_range(*where) for stage, where in stages.items() if len(stages) > 1}
    spans = {stage: Span(each.start(), each.stop()) for stage, each in ranges.items()} or {"": Span(0, 0)}
    for stage, gain in choose_gains(tuning, spans, transmit).items():
        block.set_gain(gain, *stages[stage])
    return {stage: block.get_gain(*where) for stage, where in stages.items() if stage}
