"""Open and tune a radio, and read back what it really did."""

from typing import Any, NamedTuple

from ..core.errors import BadInput, RadioError
from . import soapy, usrp
from .addresses import Tuning
from .gains import in_words

_DRIVERS_ERRORS = (RuntimeError, ValueError, IndexError, KeyError)


class Radio(NamedTuple):
    """A tuned source or sink block."""

    block: Any
    rate: float
    settings: str  # as they were read back, in words


def open_radio(tuning: Tuning, transmit: bool) -> Radio:
    """Return the radio, or refuse with what it could not do."""
    if transmit and tuning.is_rtlsdr:
        raise BadInput(f"{tuning.address}: an RTL-SDR cannot transmit")
    family, package = (usrp, "gr-uhd") if tuning.driver == "uhd" else (soapy, "gr-soapy")
    try:
        block = family.make_block(tuning, transmit)
    except BadInput:
        raise
    except ImportError:
        raise RadioError(f"{tuning.address}: this GNU Radio lacks {package}") from None
    except _DRIVERS_ERRORS as error:
        raise RadioError(
            f"{tuning.address}: no such radio, or no driver for it ({_one_line(error)}); run `ambc doctor`"
        ) from None
    try:
        rate, frequency, gains = family.tune(block, tuning, transmit)
    except BadInput as error:
        raise BadInput(f"{tuning.address}: {error}") from None
    except _DRIVERS_ERRORS as error:
        raise BadInput(f"{tuning.address}: the radio refused a setting: {_one_line(error)}") from None
    if abs(frequency - tuning.frequency) > max(1e3, 1e-6 * tuning.frequency):
        raise BadInput(f"{tuning.address}: tuned to {frequency:.10g} Hz, and not as asked; check --frequency")
    if not rate > 0:
        raise RadioError(f"{tuning.address}: the radio does not say which sample rate it set")
    return Radio(block, rate, f"{tuning.address}: {in_words(frequency, rate, gains)}")


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]
