"""How a stream fills a radio's range: whether it is silent, and whether it clips."""

import numpy as np

_BLOCK = 256  # samples that are judged together
# After this many samples, ever fewer blocks are looked at, down to one in so many.
_OPENING = 1 << 17
_SPACING = 1021
_BATCH = 64  # blocks that are gathered before any is judged

_FEW_COUNTS = 10  # a stream that swings by no more steps than this is a converter's own noise
_FAINTEST_SWING = 2.0**-7  # so is one that would move only the last bit of an 8-bit radio
_AT_FULL_SCALE = 0.003  # the share of a Gaussian beyond 3 sigma; cutting it there distorts by -34 dB
_AT_A_RAIL = 0.01  # the same, where only the stream's own extremes tell where the rails are
_SQUARE = -0.1  # E[z^4] / E[|z|^4] is 0 for any signal of random phase, and -1 at the corners of a square
_COMPRESSED = 1.5  # E[|z|^4] / E[|z|^2]^2 is 2 for OFDM or noise, and 1 for a constant envelope
_WIDE = (
    0.15  # E[P]^2 / E[P^2] over a block's spectrum is 0.5 if it is full. Two stations look compressed, and are narrow.
)
_TONE_LAG = 37  # samples after which only a tone still resembles itself


class LevelMeter:
    """Judges a stream by a sample of it, in which each block counts as much as its power.

    Args:
        full_scale: the greatest I or Q that the radio or the file can hold, if that is known.

    Attributes:
        broken_samples: NaNs and infinities, which were taken as 0.
        peak: the greatest I or Q that it has seen.
    """

    def __init__(self, full_scale: float | None = None) -> None:
        self.full_scale = full_scale
        self.broken_samples = 0
        self.peak = 0.0
        self._seen = 0
        self._waiting = list[np.ndarray]()
        self._swing = 0.0
        self._step = np.inf
        self._rails = np.full(4, -np.inf)  # the greatest I, Q, -I and -Q
        self._at_rails = np.zeros(4)
        self._sums = dict.fromkeys(("power", "full", "square", "kurtosis", "tone", "width"), 0.0)

    def add(self, samples: np.ndarray, broken: int = 0) -> None:
        """Take (A, n) samples."""
        self.broken_samples += broken
        first = self._seen
        self._seen += samples.shape[1]
        spacing = max(self._seen // _OPENING // 2, 1 + 8 * (first // _OPENING))
        period = _BLOCK * min(spacing, _SPACING)
        for at in range(-first % period, samples.shape[1] - _BLOCK + 1, period):
            self._waiting.append(samples[:, at : at + _BLOCK].copy())
        if len(self._waiting) >= _BATCH:
            self._judge()

    @property
    def is_silent(self) -> bool:
        """Whether the stream is constant, or holds nothing but a few counts of noise."""
        self._judge()
        coarse = self._swing <= _FEW_COUNTS * self._step and self._swing < 0.25 * (self.full_scale or 1)
        return self._swing <= _FAINTEST_SWING or coarse

    def is_clipping(self, holds_ofdm: bool) -> bool:
        """Say whether the radio clips. Its filters may have rounded off the flat tops since."""
        if self.is_silent or not self._rails[[1, 3]].any():  # an envelope has no Q, and dwells at its top
            return False
        mean = {name: each / self._sums["power"] for name, each in self._sums.items()}
        if mean["full"] > _AT_FULL_SCALE:
            return True
        square = mean["square"] < _SQUARE
        if mean["tone"] > 0.5 or (mean["kurtosis"] < 1.15 and not square):  # a tone and FM dwell at their peaks
            return False
        if self._swing > _FEW_COUNTS * self._step and self._at_rails.max() > _AT_A_RAIL * self._sums["power"]:
            return True
        if self.full_scale and self.peak < 0.5 * self.full_scale:
            return False
        may_be_ofdm = self.full_scale is not None and mean["width"] > _WIDE
        return square or (mean["kurtosis"] < _COMPRESSED and (holds_ofdm or may_be_ofdm))

    def _judge(self) -> None:
        blocks = self._waiting
        self._waiting = []
        if not blocks:
            return
        samples = np.concatenate(blocks).astype(complex)
        centred = samples - samples.mean(axis=1, keepdims=True)
        energy = centred.real**2 + centred.imag**2
        powers = energy.mean(axis=1) + 1e-60
        fourth = np.mean(energy**2, axis=1) + 1e-120
        parts = np.stack([samples.real, samples.imag])
        self._note_range(parts, powers)
        squares = centred * centred
        likeness = np.abs(np.mean(centred[:, _TONE_LAG:] * centred[:, :-_TONE_LAG].conj(), axis=1))
        spectra = np.abs(np.fft.fft(centred)) ** 2
        each = {
            "power": 1,
            "full": np.mean(np.abs(parts) >= 0.98 * (self.full_scale or np.inf), axis=(0, 2)),
            "square": np.mean((squares * squares).real, axis=1) / fourth,
            "kurtosis": fourth / powers**2,
            "tone": likeness / powers,
            "width": spectra.mean(axis=1) ** 2 / (np.mean(spectra**2, axis=1) + 1e-120),
        }
        for name, values in each.items():
            self._sums[name] += float(np.sum(values * powers))

    def _note_range(self, parts: np.ndarray, powers: np.ndarray) -> None:
        """Follow the extremes of (2, blocks, n) values of I and Q, their finest step, and what lies at the extremes."""
        highest, lowest = parts.max(axis=(1, 2)), parts.min(axis=(1, 2))
        self._swing = max(self._swing, float(np.max(highest - lowest)) / 2)
        self.peak = max(self.peak, float(highest.max()), float(-lowest.min()))
        steps = np.abs(np.diff(parts[0]))
        self._step = min(self._step, float(steps[steps > 1e-4 * self._swing].min(initial=np.inf)))
        reach = 0.002 * self._swing
        rails = np.append(highest, -lowest)
        self._at_rails[rails > self._rails + reach] = 0
        self._rails = np.maximum(self._rails, rails)
        for rail, values in enumerate((*parts, *-parts)):
            self._at_rails[rail] += np.mean(values >= self._rails[rail] - reach, axis=1) @ powers
