"""Make and tune the stock gr-uhd and gr-soapy blocks, and read back what the radio really did."""

import math
from typing import Any

from ..core.errors import BadInput, RadioError
from .addresses import Tuning

_HACKRF_RATES = (2e6, 20e6)
_START_DELAY_S = 0.5


def open_radio(tuning: Tuning, transmit: bool) -> tuple[Any, float]:
    """Return a tuned source or sink block, and the sample rate that it set."""
    if tuning.is_hackrf and tuning.rate > _HACKRF_RATES[1]:
        raise BadInput(f"a HackRF samples at up to 20M, not {tuning.rate:g} Hz; lower --rate or --bandwidth")
    try:
        block = (_uhd_block if tuning.is_uhd else _soapy_block)(tuning, transmit)
    except ImportError:
        raise RadioError(f"{tuning.address}: this GNU Radio lacks gr-{'uhd' if tuning.is_uhd else 'soapy'}") from None
    except (RuntimeError, ValueError, IndexError, KeyError) as error:
        raise RadioError(
            f"{tuning.address}: no such radio, or no driver for it ({_one_line(error)}); run `ambc doctor`"
        ) from None
    try:
        rate, frequency = (_tune_uhd if tuning.is_uhd else _tune_soapy)(block, tuning)
    except (RuntimeError, ValueError, IndexError, KeyError) as error:
        raise BadInput(f"{tuning.address}: the radio refused a setting: {_one_line(error)}") from None
    if abs(frequency - tuning.frequency) > max(1e3, 1e-6 * tuning.frequency):
        raise BadInput(
            f"{tuning.address}: tuned to {frequency:.10g} Hz, not {tuning.frequency:.10g}; check --frequency"
        )
    if not rate > 0:
        raise RadioError(f"{tuning.address}: the radio does not say which sample rate it set")
    return block, rate


def start_together(block: Any) -> None:
    """Have a USRP's channels start on the same sample, a moment from now."""
    from gnuradio import uhd

    block.set_time_now(uhd.time_spec(0.0), uhd.ALL_MBOARDS)
    block.set_start_time(uhd.time_spec(_START_DELAY_S))


def _uhd_block(tuning: Tuning, transmit: bool) -> Any:
    from gnuradio import uhd

    stream = uhd.stream_args(cpu_format="fc32", channels=list(tuning.channels))
    return uhd.usrp_sink(tuning.arguments, stream, "") if transmit else uhd.usrp_source(tuning.arguments, stream)


def _tune_uhd(block: Any, tuning: Tuning) -> tuple[float, float]:
    from gnuradio import uhd

    block.set_samp_rate(tuning.rate)
    for port in range(len(tuning.channels)):  # gr-uhd numbers the channels of its stream from 0
        block.set_center_freq(uhd.tune_request(tuning.frequency), port)
        if tuning.antenna:
            block.set_antenna(tuning.antenna, port)
        for stage, gain in tuning.gains:
            block.set_gain(*((gain, stage, port) if stage else (gain, port)))
    return block.get_samp_rate(), block.get_center_freq(0)


def _soapy_block(tuning: Tuning, transmit: bool) -> Any:
    from gnuradio import soapy

    count = max(tuning.channels) + 1  # gr-soapy always streams from channel 0 up
    return (soapy.sink if transmit else soapy.source)(
        tuning.arguments, "fc32", count, "", "", [""] * count, [""] * count
    )


def _tune_soapy(block: Any, tuning: Tuning) -> tuple[float, float]:
    for channel in range(max(tuning.channels) + 1):
        block.set_sample_rate(channel, _offered_rate(block, channel, tuning))
        block.set_frequency(channel, tuning.frequency)
        if tuning.is_hackrf:  # its filter would otherwise be three quarters of the rate, and cut the carrier's edges
            block.set_bandwidth(channel, block.get_sample_rate(channel))
        if tuning.antenna:
            block.set_antenna(channel, tuning.antenna)
        for stage, gain in tuning.gains:
            block.set_gain(*((channel, stage, gain) if stage else (channel, gain)))
    return block.get_sample_rate(tuning.channels[0]), block.get_frequency(tuning.channels[0])


def _offered_rate(block: Any, channel: int, tuning: Tuning) -> float:
    """gr-soapy refuses a rate that the driver does not list, so take the nearest listed one above."""
    wanted = max(tuning.rate, _HACKRF_RATES[0]) if tuning.is_hackrf else tuning.rate
    offers = []
    for span in block.get_sample_rate_range(channel):
        steps = math.ceil((wanted - span.minimum()) / span.step() - 1e-9) if span.step() else 0
        nearest = span.minimum() + steps * span.step() if span.step() else wanted
        offers.append(min(max(nearest, span.minimum()), span.maximum()))
    return min((each for each in offers if each >= wanted), default=max(offers, default=wanted))


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]
