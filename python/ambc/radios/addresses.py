"""How a radio is named and tuned."""

from dataclasses import dataclass

from ..core.errors import BadInput, within

_OWN_NAMES = ("hackrf", "rtlsdr")  # SoapySDR drivers that are addresses by themselves

Gains = tuple[tuple[str, float], ...]  # (stage, dB) pairs; the stage "" is the overall gain


def is_radio(address: str) -> bool:
    return address.partition(":")[0] in ("uhd", "soapy", *_OWN_NAMES)


def is_zmq(address: str) -> bool:
    return address.startswith("zmq:")


@dataclass(frozen=True)
class Tuning:
    """A radio's settings.

    Attributes:
        address: "uhd:ARGS", "soapy:ARGS", or "hackrf" or "rtlsdr" with or without ":ARGS".
        rate_was_asked: whether the user chose the rate. If not, a rate that the radio holds badly is lowered.
    """

    address: str
    rate: float
    frequency: float
    gains: Gains = ()
    antenna: str | None = None
    channels: tuple[int, ...] = (0,)
    rate_was_asked: bool = True

    def __post_init__(self) -> None:
        kind, _, arguments = self.address.partition(":")
        # Drivers ignore a word without a value, and open the first radio that they find. UHD has a few such flags.
        bare = [each.strip() for each in arguments.split(",") if each.strip() and "=" not in each]
        if bare and (kind != "uhd" or "=" not in arguments):
            key = "driver" if kind == "soapy" and "driver=" not in arguments else "serial"
            raise BadInput(f"{self.address}: {bare[0]!r} needs a name; write KEY=VALUE, as in {kind}:{key}={bare[0]}")
        if self.frequency is None:
            raise BadInput(f"{self.address}: a radio needs --frequency; there is no default")
        within("--frequency", self.frequency, 1, 1e11)
        if kind == "soapy" and not arguments:
            raise BadInput("name a SoapySDR driver, as in soapy:driver=lime")
        if self.driver in _OWN_NAMES and self.channels != (0,):
            raise BadInput(f"{self.address}: this radio has one channel, number 0")

    @property
    def driver(self) -> str:
        """Either "uhd", or the name of a SoapySDR driver; "" if the address leaves it open."""
        if self.address.startswith("uhd"):
            return "uhd"
        pairs = (each.partition("=") for each in self.arguments.split(","))
        return next((value.strip() for key, _, value in pairs if key.strip() == "driver"), "")

    @property
    def arguments(self) -> str:
        kind, _, arguments = self.address.partition(":")
        return f"driver={kind},{arguments}".rstrip(",") if kind in _OWN_NAMES else arguments
