"""The words for a row of results: on an axis, in a legend and in a title."""

from pathlib import Path
from typing import Any

from ..core.user_code import file_of, is_users

Row = dict[str, Any]

AXES = {
    "snr_db": "the paper's SNR, dB (1/N0)",
    "cnr_db": "carrier-to-noise ratio, dB",
    "reflection_db": "reflection over direct path, dB",
    "alpha2": r"$\alpha^2$",
    "iterations": "EM iterations",
    "subcarriers": "subcarriers, L",
    "taps": "taps, P",
    "symbols": "symbols in a slot, M",
    "prefix": "cyclic prefix, samples",
    "decay_db": "decay from tap to tap, dB",
    "spread": "spread, symbols a bit",
    "message_bytes": "message, bytes",
    "missed": "share of slots missed",
    "doppler_hz": "Doppler shift, Hz",
    "cfo_hz": "frequency offset, Hz",
    "clock_ppm": "clock error, ppm",
    "linewidth_hz": "phase noise linewidth, Hz",
    "chip_rate": "chip rate, Hz",
    "shift": "shift, Hz",
    "rate": "sample rate, Hz",
    "delay_spread_ns": "delay spread, ns",
    "rician_k": "Rician factor, K",
    "frequency": "frequency, Hz",
    "direct_m": "transmitter to receiver, m",
    "incoming_m": "transmitter to BD, m",
    "outgoing_m": "BD to receiver, m",
    "distance_m": "distance, m",
    "estimate_snr_db": "SNR of the BD's estimate, dB",
    "estimate_age_ms": "age of the BD's estimate, ms",
    "filter_bits": "bits of its filter's coefficients",
    "timing_error": "its timing error, samples",
    "bd_clock_ppm": "its clock error, ppm",
}
# Where an axis's words are too long for a legend.
_SHORT = {"snr_db": "the paper's SNR, dB", "cnr_db": "CNR, dB", "reflection_db": "reflection, dB"}
_VALUES = {
    "path": {
        "model": "the paper's model",
        "flowgraph": "simulated",
        "recording": "emulated on a recording",
        "capture": "from captures",
    },
    "scheme": {"camf": "CAMF", "cuif": "CUIF", "ook": "on-off keying", "prefix": "cyclic-prefix keying"},
    "detector": {
        "em": "the paper's EM",
        "em-known-phase": "the paper's EM, given the phase",
        "structured-em": "structured EM",
        "known-channel": "known channel (the limit)",
        "known-carrier": "known carrier symbols",
        "tracking": "",  # a switch has no other
    },
    "stages": {"all": "after the stages", "none": "detector alone", "unknown": "stages unknown"},
    "link": {"bd": "the BD's bits", "carrier": "the carrier's bits", "carrier-alone": "the carrier's, BD ignored"},
    "fading": {"slot": "new channels each slot", "held": "held channels"},
    "carrier": {
        "generic": "generic OFDM",
        "wifi": "Wi-Fi",
        "dvbt": "DVB-T",
        "dvbt-8k": "DVB-T 8k",
        "lte": "LTE",
        "lte-1.4m": "LTE 1.4 MHz",
        "lte-tdd": "LTE TDD",
        "any": "an ambient signal",
        "fm": "FM radio",
        "tv": "television",
        "dab": "DAB",
        "tone": "a tone",
    },
}


def in_words(name: str, value: Any) -> str:
    """Return one setting as a reader would say it. A user's own code goes by its name.

    >>> in_words("doppler_hz", 10.0), in_words("detector", "lab/mine.py:glrt"), in_words("scheme", "camf")
    ('Doppler shift 10 Hz', 'glrt', 'CAMF')
    """
    if value is None:
        return ""
    if is_users(value):
        own = value.rpartition(":")[2]
        return (Path(file_of(value)).stem if own == "detect" else own).replace("_", " ")
    if isinstance(value, str):
        return _VALUES.get(name, {}).get(value, value.upper() if value.startswith("tdl-") else value)
    quantity, _, unit = (_SHORT.get(name) or AXES.get(name, name.replace("_", " "))).partition(", ")
    number = f"{value:.{4 if abs(value) < 1e3 else 10}g}".replace("-", "\u2212")
    return f"{unit} = {number}" if len(unit) == 1 and unit.isupper() else f"{quantity} {number} {unit}".strip()


def title_of(rows: list[Row], left_out: list[str]) -> str:
    """Say what all rows share: a line for the BD and the carrier, and a line for the conditions."""

    def shared(name: str) -> str:
        values = {row.get(name) for row in rows}
        return in_words(name, values.pop()) if len(values) == 1 and name not in left_out else ""

    is_model = all(row.get("path") == "model" for row in rows)
    bd = shared("protocol") or shared("scheme")
    carrier = "" if is_model else shared("carrier")
    subject = ", ".join(filter(None, [" on ".join(filter(None, [bd and f"{bd} BD", carrier])), shared("path")]))
    subject = subject[:1].upper() + subject[1:]
    levels = [] if any(row.get("path") == "capture" for row in rows) else ["cnr_db", "snr_db", "reflection_db"]
    names = ["detector", *([] if is_model else ["stages"]), "profile", *levels]
    return f"{subject}\n{', '.join(filter(None, map(shared, names)))}".strip()
