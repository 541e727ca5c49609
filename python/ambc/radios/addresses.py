"""How a radio is named and tuned."""

from dataclasses import dataclass

from ..core.errors import BadInput, within


def is_radio(address: str) -> bool:
    return address.partition(":")[0] in ("uhd", "hackrf", "soapy")


def is_zmq(address: str) -> bool:
    return address.startswith("zmq:")


@dataclass(frozen=True)
class Tuning:
    """A radio's settings.

    Attributes:
        address: "uhd:ARGS", "hackrf", "hackrf:ARGS" or "soapy:ARGS".
        gains: (stage, dB) pairs; the stage "" is the overall gain.
    """

    address: str
    rate: float
    frequency: float
    gains: tuple[tuple[str, float], ...] = ()
    antenna: str | None = None
    channels: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        if self.frequency is None:
            raise BadInput(f"{self.address}: a radio needs --frequency; there is no default")
        within("--frequency", self.frequency, 1, 1e11)
        if self.address.rstrip(":") == "soapy":
            raise BadInput("name a SoapySDR driver, as in soapy:driver=rtlsdr")
        if self.is_hackrf and self.channels != (0,):
            raise BadInput("a HackRF has one channel, number 0")

    @property
    def is_uhd(self) -> bool:
        return self.address.startswith("uhd")

    @property
    def is_hackrf(self) -> bool:
        return "driver=hackrf" in self.arguments.split(",")

    @property
    def arguments(self) -> str:
        kind, _, arguments = self.address.partition(":")
        return f"driver=hackrf,{arguments}".rstrip(",") if kind == "hackrf" else arguments
