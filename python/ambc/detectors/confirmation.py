"""A second look at a reported BD, since interference can pass any detector's own test.

A tone, a hop or a neighbour's edge lies on a few subcarriers, and knows nothing of the carrier's
symbols. A reflection is the carrier itself, over the whole band. So the bits are read again without
the subcarriers where anything else is loud, and each by a channel that the other symbols taught.
"""

import numpy as np

from ..core.constellations import Constellation
from ..core.schemes import SCHEMES
from ..core.slot import Slots
from .base import Findings, Settings
from .presence import two_level_odds

_CELLS = 32


def power(values):
    return values.real**2 + values.imag**2


def features(slots, found, settings, i, d=0):
    rows = slots.rows(i)
    used = slots.channel[i].any(axis=0)
    y, direct, response = slots.symbols[rows][..., used], slots.channel[i][:, used], found.response[i, d][:, used]
    pilots = np.resize(slots.layout.pilots, (len(y), len(used)))[:, None, used]
    points, bits = Constellation(int(slots.facts["point_bits"][i])), len(y) // settings.spread
    firsts = np.arange(bits) * settings.spread
    llr = np.add.reduceat(found.llr[d, rows], firsts)
    known = settings.pilot_signs[d]
    signs = np.where(llr < 0, -1, 1).astype(np.float32)
    right = np.all(signs[: len(known)] == known)
    flips = np.mean(signs[1:] != signs[:-1])
    signs[: len(known)] = known
    if SCHEMES[settings.scheme].differential:
        signs, known = np.cumprod(signs), np.cumprod(known)
    s = signs[np.minimum(np.arange(len(y)) // settings.spread, bits - 1)][:, None, None]

    def decide(channel):
        x = points.decide(np.sum(y * channel.conj(), axis=-2, keepdims=True) / (np.sum(power(channel), axis=-2, keepdims=True) + 1e-30))
        x = np.where(pilots, pilots, x)
        return x, y - channel * x

    size = max(y.shape[-1] // _CELLS, 1)
    edges = np.arange(0, y.shape[-1], size)
    def pooled(v):
        return np.add.reduceat(v, edges, axis=-1).repeat(size, axis=-1)[..., : v.shape[-1]] if size > 1 else v
    centred = s - s.mean()
    for last in (False, True):
        x, error = decide(direct + s * response)
        gradient, energy = error * x.conj(), power(x)
        own = gradient.sum(axis=0) / energy.sum(axis=0)
        gradient = gradient - own * energy
        noise = np.mean(power(gradient) / energy, axis=0) + 1e-9 * np.mean(power(direct))
        w = 1 / np.maximum(noise, np.median(noise))
        total = pooled((centred**2 * energy).sum(axis=0) * w) + 1e-30
        step = pooled((centred * gradient).sum(axis=0) * w) / total
        direct, response = direct + own - s.mean() * step, response + step
    gradient = gradient - centred * step * energy
    noise = np.mean(power(gradient) / energy, axis=0) + 1e-9 * np.mean(power(direct))
    lever = np.minimum(pooled(centred**2 * energy * w) / total + 1 / len(y), 0.9)
    gradient = gradient / (1 - lever)
    v = response - pooled(centred * gradient * w) / total
    h = direct - gradient / energy.sum(axis=0) + s.mean() * (response - v)
    plus, minus = (power(decide(h + sign * v)[1]) for sign in (1, -1))
    usual = np.median(noise)
    loud = noise > usual * (1.5 + 4 / len(y) ** 0.5)
    near = loud | np.roll(loud, 1, -1) | np.roll(loud, -1, -1)
    e = (minus - plus) / np.maximum(noise, usual)
    if size > 1 and not pilots.all(axis=0).all(): e = e * (pilots == 0)
    def odds(m): return two_level_odds(np.add.reduceat(np.sum(e * m, axis=(1, 2)), firsts), known)
    per = (e * s).mean(axis=0).sum(axis=0)
    parts = np.array([p.sum() for p in np.array_split(per, 8)])
    share = np.sort(parts)[:5].sum() / (abs(parts.sum()) + 1e-9)
    rowe = np.mean(np.minimum(plus, minus) / np.maximum(noise, usual), axis=(1, 2))
    return dict(M=bits, right=right, flips=flips, quiet=odds(~near), all=odds(1), loud=loud.mean(), share=share, rowscatter=rowe.var() / rowe.mean()**2 * noise.size, db=10*np.log10(power(response).sum()/power(direct).sum()+1e-12))
