"""A user's own impulse responses, as a ray tracer or a channel sounder stores them."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import load_arrays
from ...core.errors import BadInput
from ...core.notices import notify_once
from ...core.tables import Table, plain_name

_LARGEST_FILE = 1 << 27  # bytes
_GAINS = ("gain", "a", "taps", "h", "cir")
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"))
_POWERS = ("power_db", "gain_db", "power_dbm")
_RADIANS = {"phase_rad": 1.0, "phase_deg": np.pi / 180}
_UNITS = {f"{prefix}s": 1e-3**power for power, prefix in enumerate(["", *"munp"])}
_SECONDS = {f"{word}_{unit}": size for word in ("delay", "tau", "time") for unit, size in _UNITS.items()} | {"tau": 1}
_RATES = {"sample_rate": 1.0, "fs": 1.0}
_NEED_A_UNIT = {"delay": _SECONDS, "phase": _RADIANS}
_KNOWN = {*_GAINS, *sum(_PARTS, ()), *_POWERS, *_RADIANS, *_SECONDS, *_NEED_A_UNIT, "response", *_RATES}

_Arrays = dict[str, np.ndarray]


class Responses(NamedTuple):
    """R responses of P paths each.

    Attributes:
        gains: (R, P) complex.
        delays_s: (R, P); or None if the paths are taps, a sample apart.
        rate: of those taps, in Hz, if the file states it.
        has_phases: if not, it is a power delay profile.
    """

    gains: np.ndarray
    delays_s: np.ndarray | None
    rate: float | None
    has_phases: bool


def read_responses(name: str) -> Responses:
    """Read a NumPy, MATLAB or text file. docs/channels.md lists the names of its arrays or columns."""
    path = Path(name).expanduser()
    try:
        facts = path.stat()
        if facts.st_size > _LARGEST_FILE or not path.is_file():
            raise BadInput(f"{path}: must be a file of at most {_LARGEST_FILE >> 20} MB")
        return _read(path.absolute(), facts.st_mtime_ns, facts.st_size)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror or error}") from None


@functools.lru_cache(maxsize=8)
def _read(path: Path, *_version: int) -> Responses:
    is_table = path.suffix.lower() not in (".npy", ".npz", ".mat")
    arrays = _columns(path) if is_table else {plain_name(name): each for name, each in load_arrays(path).items()}
    for name, known in _NEED_A_UNIT.items():
        if name in arrays and not arrays.keys() & known:
            raise BadInput(f"{path}: {name} has no unit; name it as in {' or '.join(list(known)[:2])}")
    gains, has_phases = _take_gains(path, arrays)
    delays = _take(arrays, _SECONDS)
    if (numbers := arrays.pop("response", None)) is not None:
        gains = _by_response(path, gains, numbers)
        delays = None if delays is None else _by_response(path, delays, numbers)
    rate = None if (rates := _take(arrays, _RATES)) is None else float(rates.max(initial=0))
    for name, values in arrays.items():
        if is_table and delays is None and not set(np.diff(values)) <= {0, 1}:  # no mere count of the rows
            raise BadInput(f"{path}: cannot tell what the column {name!r} is; if it has the delays, name it delay_ns")
        notify_once(f"{path}: passing over {name!r}")
    gains, delays = _as_rows(path, gains, delays)
    if not np.isfinite(gains).all() or (delays is not None and not np.isfinite(delays).all()):
        raise BadInput(f"{path}: its gains and delays must be finite")
    is_heard = gains.any(axis=1)
    if not is_heard.any():
        raise BadInput(f"{path}: all its gains are 0")
    if rate is not None and not 1 <= rate <= 1e12:
        raise BadInput(f"{path}: its sample_rate must be in Hz, not {rate:g}")
    return Responses(gains[is_heard], None if delays is None else delays[is_heard], rate, has_phases)


def _columns(path: Path) -> _Arrays:
    """Return a table's numbers. With no heading, one column holds taps, and two hold their real and imaginary parts."""
    table = Table(path, path.read_bytes(), _KNOWN)
    columns = {}
    for name in table.names:
        readable = [line for line, row in table.rows.items() if table.is_number(row[name])]
        is_needed = name in _KNOWN or (readable and _KNOWN.isdisjoint(table.names))
        if is_needed or readable:
            columns[name] = np.array([table.number(line, name) for line in (table.rows if is_needed else readable)])
    if list(columns) != ["1", "2"]:
        return columns
    if np.all(np.diff(columns["1"].real) > 0):
        notify_once(f"{path}: taking its columns as real and imaginary parts; delays need a heading, such as delay_ns")
    return dict(zip(_PARTS[0], columns.values(), strict=True))


def _take(arrays: _Arrays, units: dict[str, float]) -> np.ndarray | None:
    """Remove the first array that has one of these names, and return it in the common unit."""
    return next((arrays.pop(name).real * size for name, size in units.items() if name in arrays), None)


def _take_gains(path: Path, arrays: _Arrays) -> tuple[np.ndarray, bool]:
    """Remove the arrays that make the gains. Return those, and whether they have phases."""
    is_lone = len(arrays) == 1 and not arrays.keys() & _KNOWN
    phases = _take(arrays, _RADIANS)
    turns = 1 if phases is None else np.exp(1j * phases)
    try:
        for name in [*arrays] if is_lone else _GAINS:
            if name in arrays:
                gains = arrays.pop(name).astype(complex)
                return gains if gains.imag.any() else gains * turns, True
        for real, imaginary in _PARTS:
            if real in arrays and imaginary in arrays:
                return arrays.pop(real) + 1j * arrays.pop(imaginary), True
        if (levels := _take(arrays, dict.fromkeys(_POWERS, 1))) is not None:
            return 10 ** (np.minimum(levels, 300) / 20) * turns + 0j, phases is not None
    except ValueError:
        raise BadInput(f"{path}: its arrays must all have one shape") from None
    raise BadInput(f"{path}: holds {', '.join(arrays) or 'no numbers'}; it needs gains, real and imag, or power_db")


def _by_response(path: Path, values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Turn a long list of paths into a row for each response, filled with zeros."""
    if values.size != numbers.size:
        raise BadInput(f"{path}: needs one response number for each path")
    _, owners, counts = np.unique(numbers.ravel(), return_inverse=True, return_counts=True)
    rows = np.zeros((len(counts), counts.max()), values.dtype)
    rows[np.arange(counts.max()) < counts[:, None]] = values.ravel()[np.argsort(owners, kind="stable")]
    return rows


def _as_rows(path: Path, gains: np.ndarray, delays: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Put the paths along the last axis, and make one axis of all others: antennas, places and times."""
    if not gains.size:
        raise BadInput(f"{path}: holds no gains")
    if delays is None:
        gains = np.atleast_1d(gains.squeeze())
        return gains.reshape(-1, gains.shape[-1]), None
    if gains.ndim > delays.ndim > 2:  # a ray tracer's: (receiver, antenna, transmitter, antenna, path, time)
        delays = np.expand_dims(delays, (-4, -2)) if gains.ndim > delays.ndim + 1 else delays
        has_time = gains.ndim > delays.ndim and gains.shape[-2] == delays.shape[-1]
    else:
        delays = np.atleast_1d(delays.squeeze())
        gains = gains.reshape(-1, 1) if delays.size == 1 else np.atleast_1d(gains.squeeze())
        has_time = gains.shape[-1] != delays.shape[-1]
    gains = np.moveaxis(gains, -1, 0) if has_time else gains
    try:
        delays = np.broadcast_to(delays, gains.shape)
    except ValueError:
        raise BadInput(f"{path}: has gains of shape {gains.shape}, and delays of shape {delays.shape}") from None
    return gains.reshape(-1, gains.shape[-1]), delays.reshape(-1, gains.shape[-1])
