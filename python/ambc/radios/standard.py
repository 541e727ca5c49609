"""What makers and drivers state of their radios. Frequencies and rates are in Hz, and gains in dB."""

from typing import NamedTuple

HACKRF_RATES = (8e6, 20e6)  # its makers advise no less: its converter and its filter are not made for that
HACKRF_FREQUENCIES = (1e6, 6e9)  # the driver takes 0 to 7.25 GHz
HACKRF_NARROWEST = 2.5e6  # of the filters that pass a whole band of that width
HACKRF_MOST_LNA = 40
HACKRF_GAINS = {False: (0, 102), True: (0, 47)}  # without its amplifier: when it receives, and when it transmits
HACKRF_STEPS = {False: {"LNA": 8, "VGA": 2}, True: {"VGA": 1}}

RTL_RATES = ((225_001, 300_000), (900_001, 3_200_000))  # rtl_tcp ignores any other in silence
RTL_STEADY_RATE = 2.4e6  # above it, an RTL-SDR loses samples and does not say so


class RtlTuner(NamedTuple):
    """The ranges are SoapyRTLSDR's, and the steps librtlsdr's."""

    name: str
    lowest: float
    highest: float
    gains: tuple[float, ...]


_R82XX = (0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4, 28, 29.7, 32.8, 33.8)
_R82XX_HIGH = (36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48, 49.6)
_FC0013 = (-9.9, -7.3, -6.5, -6.3, -6, -5.8, -5.4, 5.8, 6.1, 6.3, 6.5, 6.7, 6.8, 7, 7.1)
RTL_TUNERS = {  # by the number in rtl_tcp's greeting
    1: RtlTuner("E4000", 52e6, 2.2e9, (-1, 1.5, 4, 6.5, 9, 11.5, 14, 16.5, 19, 21.5, 24, 29, 34, 42)),
    2: RtlTuner("FC0012", 22e6, 1.1e9, (-9.9, -4, 7.1, 17.9, 19.2)),
    3: RtlTuner("FC0013", 22e6, 948.6e6, (*_FC0013, 17.9, 18.1, 18.2, 18.4, 18.6, 18.8, 19.1, 19.7)),
    5: RtlTuner("R820T", 24e6, 1.764e9, _R82XX + _R82XX_HIGH),
    6: RtlTuner("R828D", 0, 1.764e9, _R82XX + _R82XX_HIGH),  # in an RTL-SDR Blog V4, behind an upconverter
}
ANY_RTL_TUNER = RtlTuner("tuner", 0, 2.2e9, (-9.9, 49.6))
