"""A detector in one file: it decides on the carrier by the direct channel, and takes V from the pilot symbols."""

import numpy as np
from gnuradio.ambc.core.constellations import Constellation
from gnuradio.ambc.detectors.base import DetectorKind, Findings, is_coherent, stateless
from gnuradio.ambc.detectors.decisions import label_llr, margins
from gnuradio.ambc.detectors.presence import looks_keyed


def detect_plainly(settings, slots, given):
    found = Findings.blank(slots, settings)
    alphabet = settings.scheme.alphabet
    known = alphabet[settings.pilot_states[0]]
    for i in np.flatnonzero(np.diff(slots.bounds) >= settings.fewest_rows):
        y, direct = slots.symbols[slots.rows(i), 0], slots.channel[i, 0]
        x = Constellation(int(slots.facts["point_bits"][i])).decide(y * direct.conj() / (abs(direct) ** 2 + 1e-20))
        channels = np.where(direct != 0, y / x, 0)
        response, own_direct = np.polyfit(known, channels[: len(known)], 1)
        errors = np.sum(np.abs((channels - own_direct)[:, None] - np.outer(alphabet, response)) ** 2, axis=-1)
        found.noise_power[i] = errors.min(axis=1).mean() / np.count_nonzero(direct) + 1e-20
        llr = found.llr[0, slots.rows(i)] = label_llr(-errors / found.noise_power[i], settings.scheme)
        found.response[i, 0, 0] = response
        found.present[i] = looks_keyed(
            margins(llr, settings.pilot_patterns[0], settings.scheme), settings.pilot_signs[0]
        )
    return found


PLAIN = DetectorKind("plain", is_coherent, stateless(detect_plainly))
