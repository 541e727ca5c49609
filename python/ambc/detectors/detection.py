"""``ambc.detect``: any detector on plain arrays."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.constellations import Constellation
from ..core.errors import BadInput, within
from ..core.schemes import Scheme
from ..core.slot import MOST_ANTENNAS, PILOT_BITS, SLOT_FACTS, USUAL_PHASE_ERROR, Layout, Slots, plain_layout, signs_of
from . import make_detector, pair_up
from .base import Detector, Findings, Given, Settings, stateless
from .decisions import HARD_LLR, decide_carrier, payload_llr
from .erasures import Erasures
from .structured.reference import StructuredEm


@dataclass(frozen=True)
class Detection:
    """What a detector found. With several devices, each array but the noise has their axis after ``...``.

    Your own detector may make one from any of these fields, with at least ``bits`` or ``llr``.

    Attributes:
        bits: (..., bits) uint8: those after the pilots, in the order sent.
        llr: the same shape; positive means bit 0.
        response: (..., L) the backscatter channel, or (..., A, L) with several antennas.
        backscatter: (...) whether a BD is there at all.
        noise_power: (...) on one subcarrier.
        carrier_symbols: (..., M, L) the decisions on the carrier's own symbols, with the reflection allowed for.
    """

    bits: np.ndarray
    llr: np.ndarray
    response: np.ndarray
    backscatter: np.ndarray
    noise_power: np.ndarray
    _carrier_symbols: Any = field(repr=False)  # or what works them out, since that is seldom wanted

    def __init__(
        self,
        bits: ArrayLike | None = None,
        llr: ArrayLike | None = None,
        response: ArrayLike | None = None,
        backscatter: ArrayLike | None = None,
        noise_power: ArrayLike | None = None,
        carrier_symbols: ArrayLike | Callable[[], np.ndarray] | None = None,
        *,
        _carrier_symbols: Any = None,  # as dataclasses.replace names it
    ) -> None:
        if llr is None and bits is None:
            raise BadInput("a Detection needs its bits or its llr")
        llr = HARD_LLR * signs_of(np.asarray(bits) > 0) if llr is None else np.asarray(llr)
        arrays = {"response": response, "backscatter": backscatter, "noise_power": noise_power}
        vars(self).update({name: None if each is None else np.asarray(each) for name, each in arrays.items()})
        vars(self).update(bits=np.asarray(llr < 0 if bits is None else bits, np.uint8), llr=llr)
        vars(self).update(_carrier_symbols=_carrier_symbols if carrier_symbols is None else carrier_symbols)

    @functools.cached_property
    def carrier_symbols(self) -> np.ndarray:
        return self._carrier_symbols() if callable(self._carrier_symbols) else self._carrier_symbols


def detect(
    symbols: ArrayLike,
    channel: ArrayLike,
    scheme: str | Scheme | None = None,
    *,
    detector: str | None = None,
    constellation: str = "qpsk",
    pilot_bits: Sequence[int] = PILOT_BITS,
    noise_power: ArrayLike | None = None,
    initial_response: ArrayLike | None = None,
    iterations: int | None = None,
    tolerance: float = 0.0,
    carrier_symbols: ArrayLike | None = None,
    channel_error: float = 0.0,
    spread: int = 1,
    devices: int = 1,
    antennas: int = 1,
    pilots: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    delays: Sequence[int] | None = None,
    reference: bool | type = False,
    states: int = 2,
    empty_subcarriers: ArrayLike | None = None,
    response_error: ArrayLike | None = None,
) -> Detection:
    """Recover a BD's bits s from y[m, l] = (H[l] + s[m] V[l]) x[m, l] + noise, without knowing V or x.

    Args:
        symbols: (..., M, L) y, subcarriers in FFT order. Leading axes are independent slots.
        channel: (..., L) the direct channel H; exactly 0 on an empty subcarrier.
        scheme: "camf" (the default), "cuif", "ook", "ook-differential", or your own ``Scheme``.
        detector: by default "structured-em", or the scheme's own. "em" is the paper's.
        constellation: of x: "bpsk", "qpsk", "16qam" or "64qam", of unit mean energy.
        pilot_bits: the bits that the BD sends first.
        noise_power: on one subcarrier; estimated if None.
        initial_response: (..., L) where EM starts; found from the data if None. The references
            "known-channel" and "known-carrier" take it as the true V.
        iterations: the most EM iterations.
        tolerance: "em" also stops once V moves by less than this, squared and summed.
        carrier_symbols: (..., M, L) the true x, for "known-carrier" alone.
        channel_error: the variance of ``channel`` if it is an estimate from a real radio. Above 0,
            "structured-em" refines it, and follows phase noise and clock drift.
        spread: symbols for which the BD holds each state.
        devices: BDs that reflect at once, each with its own pilot pattern.
        antennas: with more than 1, ``symbols`` is (..., M, A, L) and ``channel`` (..., A, L).
        pilots: (M, L) the carrier's own pilots as positive amplitudes, and 0 on data. Fewer rows are repeated.
        frequencies: (L,) of the subcarriers in cycles a sample, if they are not in FFT order.
        delays: the range of delays, in samples from the direct path, at which the reflection is sought.
        reference: True runs the plain NumPy form of "em" or "structured-em", and compiles nothing.
            Your own subclass of ``ambc.StructuredEm`` runs that.
        states: 4 or 8 if a CAMF or CUIF BD sends PSK. Each of its symbols then gives 2 or 3 bits.
        empty_subcarriers: (L,) true where ``channel`` is to be taken as 0.
        response_error: (..., L) the variance of the error in ``initial_response``; infinite where that is unknown.
            It makes the start a prior, which "structured-em" weighs against the slot.

    >>> rng = np.random.default_rng(1)
    >>> signs = np.array([1, -1, -1, 1, 1, -1, 1, 1, -1, -1])
    >>> carrier = (rng.choice([-1, 1], (10, 32)) + 1j * rng.choice([-1, 1], (10, 32))) / 2**0.5
    >>> detect((1 + 0.1j * signs[:, None]) * carrier, np.ones(32)).bits
    array([0, 1, 0, 0, 1, 1], dtype=uint8)
    """
    chosen, kind = pair_up(scheme, detector, states)
    settings = Settings(chosen, tuple(np.ravel(pilot_bits)), spread, devices, iterations, tolerance)
    within("antennas", antennas, 1, MOST_ANTENNAS, whole=True)
    within("channel_error", channel_error, 0, 1e30)

    # From the caller's axes to a batch of slots.
    y = _finite("symbols", symbols)
    antennas = int(antennas)
    antenna_axis = (antennas,) if antennas > 1 else ()
    row_axis = y.ndim - 2 - len(antenna_axis)
    if row_axis < 0 or y.shape[-1] < 1 or y.shape[row_axis + 1 : -1] != antenna_axis:
        raise BadInput(f"symbols must be (..., M, {f'{antennas}, ' if antenna_axis else ''}L), not {y.shape}")
    leading = y.shape[:row_axis]
    rows = y.shape[row_axis]
    width = y.shape[-1]
    if rows < settings.fewest_rows:
        raise BadInput(f"a slot of {rows} symbols has no room for a bit after {len(settings.pilot_bits)} pilot bits")

    def per_slot(name: str, values: ArrayLike) -> np.ndarray:
        return _shaped(name, values, (*leading, *antenna_axis, width)).reshape(-1, antennas, width)

    direct = per_slot("channel", channel)
    if empty_subcarriers is not None:
        direct = np.where(_shaped("empty_subcarriers", empty_subcarriers, (width,)), np.complex64(0), direct)
    facts = np.zeros(len(direct), SLOT_FACTS)
    facts["point_bits"] = Constellation.named(constellation).bits
    facts["channel_error"] = channel_error
    facts["phase_error"] = USUAL_PHASE_ERROR if channel_error else 0
    facts["noise_power"] = 0 if noise_power is None else _noise_powers(noise_power, leading)
    layout = _layout(plain_layout(width, chosen.matched), pilots, frequencies, delays)
    bounds = np.arange(len(direct) + 1) * rows
    slots = Slots(layout, y.reshape(-1, antennas, width), np.zeros(bounds[-1]), bounds, direct, facts)
    given = Given()
    if initial_response is not None:
        given = _prior(per_slot, initial_response, response_error, settings.devices)
    elif response_error is not None:
        raise BadInput("response_error is the error of initial_response, so give that too")
    if carrier_symbols is not None:
        carrier_symbols = _shaped("carrier_symbols", carrier_symbols, (*leading, rows, width)).reshape(-1, width)

    if isinstance(reference, type):
        if not issubclass(reference, StructuredEm) or not chosen.slotted:
            raise BadInput("reference must be True, False or a subclass of ambc.StructuredEm, for a BD with slots")
        run: Detector = Erasures(stateless(reference.detect_slots), settings)
    else:
        run = make_detector(kind, settings, bool(reference))
    found = run(slots, replace(given, carrier=carrier_symbols))

    # And back to the caller's axes.
    each = (*leading, settings.devices) if settings.devices > 1 else leading
    bits = (rows // settings.spread - len(settings.pilot_bits)) * chosen.bits_per_symbol
    llr = payload_llr(slots.bounds, found.llr, settings)[0].reshape(settings.devices, len(slots), bits)
    return Detection(
        llr=llr.swapaxes(0, 1).reshape(*each, bits),
        response=found.response.reshape(*each, *antenna_axis, width),
        backscatter=found.present.reshape(each),
        noise_power=found.noise_power.reshape(leading),
        carrier_symbols=functools.partial(_carrier_decisions, slots, found, chosen, (*leading, rows, width)),
    )


def _prior(
    per_slot: Callable[[str, ArrayLike], np.ndarray], response: ArrayLike, error: ArrayLike | None, devices: int
) -> Given:
    """Return what is given of the first device's channel. Of the others' nothing is known."""
    others = ((0, 0), (0, devices - 1), (0, 0), (0, 0))
    responses = np.pad(per_slot("initial_response", response)[:, None], others)
    if error is None:
        return Given(responses)
    try:
        variance = np.asarray(error).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        variance = np.array(np.nan)
    if not np.all(variance >= 0):
        raise BadInput("response_error must be variances: 0 or more, and infinite where the response is unknown")
    is_unknown = variance > 1e15
    errors = per_slot("response_error", np.where(is_unknown, -1, variance)).real[:, None]
    return Given(responses, response_error=np.pad(np.where(errors < 0, np.inf, errors), others, constant_values=np.inf))


def _carrier_decisions(slots: Slots, found: Findings, scheme: Scheme, shape: tuple[int, ...]) -> np.ndarray:
    return decide_carrier(slots, found, scheme).reshape(shape) if len(slots) else np.zeros(shape, np.complex64)


def _layout(
    usual: Layout, pilots: ArrayLike | None, frequencies: ArrayLike | None, delays: Sequence[int] | None
) -> Layout:
    """Return the paper's layout, with whatever the caller has said otherwise."""
    if pilots is None and frequencies is None and delays is None:
        return usual
    amplitudes = usual.pilots if pilots is None else _finite("pilots", pilots)
    if amplitudes.imag.any() or (amplitudes.real < 0).any():
        raise BadInput("pilots must be amplitudes, 0 or more; turn the symbols so that they are")
    return Layout(
        usual.frequencies if frequencies is None else _shaped("frequencies", frequencies, usual.frequencies.shape).real,
        amplitudes.real,
        usual.delays if delays is None else delays,
    )


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values, np.complex64)
    except (TypeError, ValueError) as error:
        raise BadInput(f"{name} must be an array of numbers ({error})") from None
    if not np.isfinite(np.vdot(array, array)):
        raise BadInput(f"{name} holds NaN, infinity or values too large for float32")
    return array


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = _finite(name, values)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise BadInput(f"{name} must be {shape} to match the symbols, not {array.shape}") from None


def _noise_powers(values: ArrayLike, leading: tuple[int, ...]) -> np.ndarray:
    powers = _shaped("noise_power", values, leading).ravel()
    if np.any(powers.real <= 0) or np.any(powers.imag):
        raise BadInput("noise_power must be positive; pass None to have it estimated")
    return powers.real
