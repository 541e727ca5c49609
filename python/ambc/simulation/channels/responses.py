"""A user's own impulse responses, as a ray tracer or a channel sounder stores them."""

import functools
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.errors import BadInput
from ...core.tables import read_columns

_LARGEST_FILE = 1 << 27  # bytes
_GAINS = ("gains", "gain", "a", "taps", "h", "cir")
_PARTS = (("real", "imag"), ("re", "im"), ("i", "q"))
_SECONDS = {"delay_s": 1.0, "tau": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9}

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
    arrays = {_plain_name(name): values for name, values in _load(path).items()}
    gains, has_phases = _gains(path, arrays)
    delays = next((arrays[name].real * seconds for name, seconds in _SECONDS.items() if name in arrays), None)
    if delays is None and "delay" in arrays:
        raise BadInput(f"{path}: its delays have no unit; name them delay_s, delay_us or delay_ns")
    if "response" in arrays:
        gains, delays = (_by_response(path, each, arrays["response"]) for each in (gains, delays))
    gains, delays = _as_rows(path, gains, delays)
    if not np.isfinite(gains).all() or (delays is not None and not np.isfinite(delays).all()):
        raise BadInput(f"{path}: its gains and delays must be finite")
    is_heard = gains.any(axis=1)
    if not is_heard.any():
        raise BadInput(f"{path}: all its gains are 0")
    rate = float(arrays["sample_rate"].real.max(initial=0)) if "sample_rate" in arrays else None
    if rate is not None and not 1 <= rate <= 1e12:
        raise BadInput(f"{path}: its sample_rate must be in Hz, not {rate:g}")
    return Responses(gains[is_heard], None if delays is None else delays[is_heard], rate, has_phases)


def _plain_name(name: str) -> str:
    """Make "Delays (ns)" into "delay_ns"."""
    words = re.findall(r"[a-z0-9]+", name.lower().replace("\u00b5", "u").replace("\u03bc", "u"))
    return "_".join({"delays": "delay", "powers": "power"}.get(word, word) for word in words)


def _load(path: Path) -> _Arrays:
    suffix = path.suffix.lower()
    if suffix not in (".npy", ".npz", ".mat"):
        return _named_columns(read_columns(path))
    import scipy.io  # slow to import

    try:
        stored = scipy.io.loadmat(path) if suffix == ".mat" else np.load(path)
        arrays = {"gains": stored} if isinstance(stored, np.ndarray) else dict(stored)
    except NotImplementedError:
        raise BadInput(f"{path}: is a MATLAB 7.3 file; save it again with -v7") from None
    except (ValueError, TypeError, EOFError, IndexError, zipfile.BadZipFile, scipy.io.matlab.MatReadError):
        raise BadInput(f"{path}: is not a {suffix} file of plain numbers") from None
    return {name: each for name, each in arrays.items() if isinstance(each, np.ndarray) and each.dtype.kind in "iufc"}


def _named_columns(columns: _Arrays) -> _Arrays:
    """With no heading, one column holds taps, and two hold their real and imaginary parts."""
    return dict(zip(_PARTS[0], columns.values(), strict=True)) if list(columns) == ["1", "2"] else columns


def _gains(path: Path, arrays: _Arrays) -> tuple[np.ndarray, bool]:
    for name in arrays if len(arrays) == 1 and "power_db" not in arrays else _GAINS:
        if name in arrays:
            return arrays[name].astype(complex), True
    try:
        for real, imaginary in _PARTS:
            if real in arrays and imaginary in arrays:
                return arrays[real] + 1j * arrays[imaginary], True
        if "power_db" in arrays:
            phases = arrays.get("phase_rad", np.radians(arrays["phase_deg"].real) if "phase_deg" in arrays else None)
            sizes = 10 ** (np.minimum(arrays["power_db"].real, 300) / 20)
            return sizes * np.exp(1j * (0 if phases is None else phases.real)), phases is not None
    except ValueError:
        raise BadInput(f"{path}: its arrays must all have one shape") from None
    raise BadInput(f"{path}: holds {', '.join(arrays) or 'no numbers'}; it needs gains, real and imag, or power_db")


def _by_response(path: Path, values: np.ndarray | None, numbers: np.ndarray) -> np.ndarray:
    """Turn a long list of paths into a row for each response, filled with zeros."""
    if values is None:
        return values  # type: ignore[return-value]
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
    gains = np.atleast_1d(gains.squeeze())
    if delays is None:
        return gains.reshape(-1, gains.shape[-1]), None
    delays = np.atleast_1d(delays.squeeze())
    if delays.size == 1:
        gains = gains[..., None]
    elif gains.ndim > 1 and gains.shape[-1] != delays.shape[-1]:  # a ray tracer puts its time steps after the paths
        gains = np.moveaxis(gains, -1, 0)
    try:
        delays = np.broadcast_to(delays, gains.shape)
    except ValueError:
        raise BadInput(f"{path}: has gains of shape {gains.shape}, and delays of shape {delays.shape}") from None
    return gains.reshape(-1, gains.shape[-1]), delays.reshape(-1, gains.shape[-1])
