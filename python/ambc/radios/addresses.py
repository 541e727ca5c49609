"""How a radio is named and tuned."""

from dataclasses import dataclass

from ..core.errors import BadInput, within
from ..core.notices import notify_once
from .standard import RTL_STEADY_RATE

RTL_TCP = "rtl_tcp"
_OWN_NAMES = ("hackrf", "rtlsdr")  # SoapySDR drivers that are addresses by themselves

Gains = tuple[tuple[str, float], ...]  # (stage, dB) pairs; the stage "" is the overall gain


def is_radio(address: str) -> bool:
    return address.partition(":")[0] in ("uhd", "soapy", RTL_TCP, *_OWN_NAMES)


def is_zmq(address: str) -> bool:
    return address.startswith("zmq:")


@dataclass(frozen=True)
class Tuning:
    """A radio's settings.

    Attributes:
        address: "uhd:ARGS", "soapy:ARGS", "rtl_tcp:HOST:PORT", or "hackrf" or "rtlsdr" with or without ":ARGS".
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
        if bare and kind != RTL_TCP and (kind != "uhd" or "=" not in arguments):
            key = "driver" if kind == "soapy" and "driver=" not in arguments else "serial"
            raise BadInput(f"{self.address}: {bare[0]!r} needs a name; write KEY=VALUE, as in {kind}:{key}={bare[0]}")
        if self.frequency is None:
            raise BadInput(f"{self.address}: a radio needs --frequency; there is no default")
        within("--frequency", self.frequency, 1, 1e11)
        if kind == "soapy" and not arguments:
            raise BadInput("name a SoapySDR driver, as in soapy:driver=lime")
        if self.driver in (*_OWN_NAMES, RTL_TCP) and self.channels != (0,):
            raise BadInput(f"{self.address}: this radio has one channel, number 0")

    @property
    def driver(self) -> str:
        """One of "uhd" and "rtl_tcp", or the name of a SoapySDR driver; "" if the address leaves it open."""
        if (kind := self.address.partition(":")[0]) in ("uhd", RTL_TCP):
            return kind
        pairs = (each.partition("=") for each in self.arguments.split(","))
        return next((value.strip() for key, _, value in pairs if key.strip() == "driver"), "")

    @property
    def is_rtlsdr(self) -> bool:
        return self.driver in ("rtlsdr", RTL_TCP)

    @property
    def arguments(self) -> str:
        kind, _, arguments = self.address.partition(":")
        return f"driver={kind},{arguments}".rstrip(",") if kind in _OWN_NAMES else arguments

    def rate_of_an_rtlsdr(self) -> float:
        """Return the rate to ask one for."""
        if self.rate > RTL_STEADY_RATE and self.rate_was_asked:
            notify_once(f"warning: an RTL-SDR loses samples above 2.4M, and --rate asks for {self.rate / 1e6:g}M")
            return self.rate
        return min(self.rate, RTL_STEADY_RATE)
