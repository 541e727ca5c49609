"""The ``receiver`` block."""

from typing import Any

from ..carriers import Signal, as_carrier
from ..core.schemes import Scheme
from ..protocols.rates import Hertz
from ..reception.receiver import ReceiverOptions, Reception
from ..reception.warm import warm_reception
from .em_detector import DetectorChoice
from .receiving import Receiving


class receiver(Receiving):
    """Samples in, with one input for each antenna; PDUs out, and a switch's soft chips as a stream.

    ``packets`` gives each message with its level, phase, SNR and offset. ``slots`` gives each slot's
    LLRs with the same figures and the backscatter channel. ``view`` serves a ``live_view``.

    Args:
        scheme: by default "camf", or the one that the detector reads.
        detector: by default "structured-em", or the scheme's own. Your own is a function, or FILE.py:NAME.
        sample_rate: the stream's, in Hz; by default that of a ``recording_source``, or else the carrier's own.
        spread: symbols for which the BD holds each bit.
        devices: BDs that share each slot. Those that take turns count as one.
        chip_rate: of the switch scheme, in Hz; by default a quarter of the symbol rate, or with a shift 2,000.
        shift: of a switch that is also toggled by a square wave, in Hz. It then works on any carrier.
            A list reads a BD at each of its shifts, and ``chip_rate`` may then be a list too. The stream
            of chips is the first one's.
        offset: the carrier's centre above the stream's, in Hz; by default it is searched for.
        states: 4 or 8 if a CAMF or CUIF BD sends PSK, with 2 or 3 bits in each of its symbols.
        live: whether the source is a radio. The block then sheds optional work when it falls behind, and says so.
        prbs: 9 or 15 if the BD sends that test sequence. ``test`` then has the bit errors, and no packet comes.
        switch_ppm: the largest error of a switch's clock to search for; by default a crystal's.
        stages: "all" steadies each slot, tests it for a BD and hands the detector a prior. "none" runs the detector
            alone, and counts all its bits. A switch has no stages, and refuses "none".
    """

    _reception: Reception

    def __init__(
        self,
        carrier: Signal | str = "generic",
        scheme: str | Scheme | None = None,
        detector: DetectorChoice = None,
        *,
        sample_rate: float | None = None,
        spread: int = 1,
        devices: int = 1,
        antennas: int = 1,
        chip_rate: Hertz = None,
        shift: Hertz = None,
        offset: float | None = None,
        states: int = 2,
        live: bool = False,
        prbs: int | None = None,
        switch_ppm: float | None = None,
        stages: str = "all",
    ) -> None:
        settings = ReceiverOptions.among(locals()) | {"scheme": scheme, "detector": detector}
        self._carrier = as_carrier(carrier)
        super().__init__("receiver", settings | {"sample_rate": sample_rate}, "slots", "packets")
        warm_reception(self._reception.intake.carrier, self._settings["scheme"], self._settings["detector"])

    @property
    def skipped(self) -> dict[str, int]:
        """Frames that were met and not delivered whole, by kind."""
        return self._reception.intake.stream.skipped

    @property
    def test(self) -> dict[str, Any] | None:
        """The ``test`` of ``ambc rx --prbs``, so far; None while no sequence has been found."""
        return self._reception.bit_errors.figures()[0] if self._reception.bit_errors else None

    def set_detector(self, scheme: str | Scheme | None, detector: DetectorChoice) -> None:
        """Change the scheme and the detector. None takes the one that goes with the other."""
        self._change(scheme=scheme, detector=detector)

    def set_shift(self, shift: Hertz) -> None:
        """Listen for a switch at another shift, or at several."""
        self._change(shift=shift)

    def _make_reception(self, sample_rate: float | None = None, **settings: Any) -> Reception:
        return Reception(self._carrier, sample_rate, **settings)

    def _apply(self, settings: dict[str, Any], changed: set[str]) -> None:
        choice = {name: settings[name] for name in ("scheme", "detector")}
        if changed <= choice.keys():  # the front end goes on undisturbed
            warm_reception(self._reception.intake.carrier, **choice)
            self._reception.choose(**choice)
        else:
            reception = self._make_reception(**settings)
            warm_reception(reception.intake.carrier, **choice)
            self._reception = reception
