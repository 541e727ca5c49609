"""``ambc.detect``: any detector on plain arrays."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..core.constellations import Constellation
from ..core.errors import BadInput, within
from ..core.slot import PILOT_BITS, SLOT_FACTS, Layout, Slots, plain_layout
from ..kernels.lanes import padded
from . import make_detector, pair_up
from .base import Findings, Given, Settings
from .readout import decide_carrier, payload_llr
from .structured.reference import StructuredEm


@dataclass(frozen=True)
class Detection:
    """What ``detect`` found. With several devices, each array but the noise has their axis after ``...``.

    Attributes:
        bits: (..., M - pilots) uint8.
        llr: the same shape; positive means bit 0.
        response: (..., L) the backscatter channel, or (..., A, L) with several antennas.
        backscatter: (...) whether a BD is there at all.
        noise_power: (...) on one subcarrier.
    """

    bits: np.ndarray
    llr: np.ndarray
    response: np.ndarray
    backscatter: np.ndarray
    noise_power: np.ndarray
    _source: tuple[Slots, Findings] = field(repr=False)

    @functools.cached_property
    def carrier_symbols(self) -> np.ndarray:
        """(..., M, L) the decisions on the carrier's own symbols, with the reflection allowed for."""
        decided = decide_carrier(*self._source)
        return decided.reshape(*self.noise_power.shape, *decided.shape[1:])


def detect(
    symbols: ArrayLike,
    channel: ArrayLike,
    scheme: str | None = None,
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
) -> Detection:
    """Recover a BD's bits s from y[m, l] = (H[l] + s[m] V[l]) x[m, l] + noise, without knowing V or x.

    Args:
        symbols: (..., M, L) y, subcarriers in FFT order. Leading axes are independent slots.
        channel: (..., L) the direct channel H; exactly 0 on an empty subcarrier.
        scheme: "camf" (the default), "cuif", "ook" or "ook-differential".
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
        spread: symbols for which the BD holds each bit.
        devices: BDs that reflect at once, each with its own pilot pattern.
        antennas: with more than 1, ``symbols`` is (..., M, A, L) and ``channel`` (..., A, L).
        pilots: (M, L) the carrier's own pilots as positive amplitudes, and 0 on data. Fewer rows are repeated.
        frequencies: (L,) of the subcarriers in cycles a sample, if they are not in FFT order.
        delays: the range of delays, in samples from the direct path, at which the reflection is sought.
        reference: True runs the plain NumPy form of "em" or "structured-em", and compiles nothing.
            Your own subclass of ``ambc.StructuredEm`` runs that.

    >>> rng = np.random.default_rng(1)
    >>> signs = np.array([1, -1, -1, 1, 1, -1, 1, 1, -1, -1])
    >>> carrier = (rng.choice([-1, 1], (10, 32)) + 1j * rng.choice([-1, 1], (10, 32))) / 2**0.5
    >>> detect((1 + 0.1j * signs[:, None]) * carrier, np.ones(32)).bits
    array([0, 1, 0, 0, 1, 1], dtype=uint8)
    """
    scheme, kind = pair_up(scheme, detector)
    settings = Settings(scheme, tuple(pilot_bits), spread, devices, iterations, tolerance)
    within("antennas", antennas, 1, 8, whole=True)
    within("channel_error", channel_error, 0, 1e30)
    y, across = _finite("symbols", symbols), ((antennas,) if antennas > 1 else ())
    if y.ndim < 2 + len(across) or y.shape[-1] < 1 or y.shape[y.ndim - 1 - len(across) : -1] != across:
        raise BadInput(f"symbols must be (..., M, {f'{antennas}, ' if across else ''}L), not {y.shape}")
    leading, rows, width = y.shape[: -2 - len(across)], y.shape[-2 - len(across)], y.shape[-1]
    if rows // spread <= len(settings.pilot_bits):
        raise BadInput(f"a slot of {rows} symbols has no room for a bit after {len(pilot_bits)} pilot bits")

    def per_slot(name: str, values: ArrayLike) -> np.ndarray:
        return _shaped(name, values, (*leading, *across, width)).reshape(-1, antennas, width)

    direct = per_slot("channel", channel)
    facts = np.zeros(len(direct), SLOT_FACTS)
    facts["point_bits"], facts["channel_error"] = Constellation.named(constellation).bits, channel_error
    facts["noise_power"] = 0 if noise_power is None else _noise_powers(noise_power, leading)
    layout = _layout(plain_layout(width, scheme), pilots, frequencies, delays)
    bounds = np.arange(len(direct) + 1) * rows
    slots = Slots(layout, y.reshape(-1, antennas, width), np.zeros(bounds[-1]), bounds, direct, facts)
    given = Given(
        None if initial_response is None else per_slot("initial_response", initial_response),
        None
        if carrier_symbols is None
        else _shaped("carrier_symbols", carrier_symbols, (*leading, rows, width)).reshape(-1, width),
    )
    if isinstance(reference, type):
        if not issubclass(reference, StructuredEm):
            raise BadInput("reference must be True, False or a subclass of ambc.StructuredEm")
        found = reference.detect_slots(settings, slots, given)
    else:
        found = make_detector(kind, settings, bool(reference))(slots, given)
    each, bits = (*leading, *((devices,) if devices > 1 else ())), rows // spread - len(settings.pilot_bits)
    llr = payload_llr(slots.bounds, found.llr, settings)[0]
    llr = llr.reshape(devices, len(slots), bits).swapaxes(0, 1).reshape(*each, bits)
    return Detection(
        (llr < 0).view(np.uint8),
        llr,
        found.response.reshape(*each, *across, width),
        found.present.reshape(each),
        found.noise_power.reshape(leading),
        (slots, found),
    )


def _layout(
    usual: Layout, pilots: ArrayLike | None, frequencies: ArrayLike | None, delays: Sequence[int] | None
) -> Layout:
    """Return the paper's layout, with whatever the caller has said otherwise."""
    width = len(usual.frequencies)
    if frequencies is not None:
        usual = replace(usual, frequencies=_shaped("frequencies", frequencies, (width,)).real.astype(float))
    if pilots is not None:
        rows = np.atleast_2d(_finite("pilots", pilots))
        if rows.shape[1:] != (width,) or not rows.size or rows.imag.any() or (rows.real < 0).any():
            raise BadInput(f"pilots must be (M, {width}) amplitudes, 0 or more; turn the symbols so that they are")
        usual = replace(usual, pilots=rows.real.copy())
    if delays is not None:
        within("the number of delays", len(delays), 1, 256)
        usual = replace(usual, delays=range(int(min(delays)), int(min(delays)) + padded(int(np.ptp(delays)) + 1)))
    return usual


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
