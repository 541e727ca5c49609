"""Choose a radio's gains, and check them against its ranges."""

from typing import NamedTuple

from ..core.errors import BadInput
from .addresses import Tuning
from .standard import HACKRF_GAINS, HACKRF_MOST_LNA, HACKRF_STEPS, RTL_TUNERS

_USUAL_DB = {"hackrf": 44.0, "rtlsdr": 29.7}  # to receive


class Span(NamedTuple):
    """The range of a gain, in dB."""

    low: float
    high: float


def choose_gains(tuning: Tuning, spans: dict[str, Span], transmit: bool) -> dict[str, float]:
    """Return the gain to set on each stage, in order. The stage "" is the overall gain.

    With none given, a receiver gets half of its range. A transmitter gets a third, since it may face another's input.
    """
    driver = "rtlsdr" if tuning.is_rtlsdr else tuning.driver
    whole = "TUNER" if tuning.is_rtlsdr else ""
    spans = spans | {"": Span(*HACKRF_GAINS[transmit]) if driver == "hackrf" else spans[whole]}
    stages = {stage.lower(): stage for stage in spans}
    for name, gain in tuning.gains:
        if name.lower() not in stages:
            offered = ", ".join(filter(None, spans)) or "none"
            raise BadInput(f"--gain {name}: this radio has no such stage; it has {offered}")
        low, high = (round(each, 3) for each in spans[stages[name.lower()]])
        if not low <= gain <= high:
            raise BadInput(
                f"--gain {name}".strip() + f" must be from {low:g} to {high:g} dB on this radio, not {gain:g}"
            )
    asked = {stages[name.lower()]: gain for name, gain in tuning.gains}
    low, high = spans[""]
    usual = round(low + (high - low) / (3 if transmit else 2))
    overall = asked.pop("", usual if transmit else min(_USUAL_DB.get(driver, usual), high))
    if driver == "hackrf":
        return _on_a_hackrf(overall, asked, transmit)
    gains = ({whole: overall} if high > low else {}) | asked
    if "TUNER" in gains and tuning.is_rtlsdr:
        gains["TUNER"] = _tuners_step(gains["TUNER"], spans["TUNER"])
    return gains


def _on_a_hackrf(overall: float, asked: dict[str, float], transmit: bool) -> dict[str, float]:
    """Its driver would switch on the fragile amplifier. It rounds a gain down, but reads back what was asked for."""
    steps = HACKRF_STEPS[transmit]
    gains = {"AMP": 0, "VGA": overall}
    if not transmit:
        gains["LNA"] = min(steps["LNA"] * int(overall / 2 / steps["LNA"] + 0.5), HACKRF_MOST_LNA)
        gains["VGA"] -= gains["LNA"]
    return {stage: gain - gain % steps[stage] if stage in steps else gain for stage, gain in (gains | asked).items()}


def _tuners_step(gain_db: float, span: Span) -> float:
    """Return the nearest step of the tuner that has this range. An R820T would round up, and an E4000 refuse."""
    ends = (round(span.low, 1), round(span.high, 1))
    steps = next((each.gains for each in RTL_TUNERS.values() if ends == (each.gains[0], each.gains[-1])), [gain_db])
    return min(steps, key=lambda step: abs(step - gain_db))


def in_words(frequency: float, rate: float, gains: dict[str, float]) -> str:
    """Say what a radio set. Older HackRF drivers read the amplifier's gain back with a minus sign."""
    read = ", ".join(f"{stage} {abs(gain) if stage == 'AMP' else gain:g} dB" for stage, gain in gains.items())
    return f"{frequency / 1e6:.10g} MHz, {rate / 1e6:.8g} MS/s, {f'gain {read}' if read else 'it has no gain control'}"
