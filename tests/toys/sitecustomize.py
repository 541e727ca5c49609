"""Stands in for one line in each registry, in every Python that has this folder on its path."""

import toy_carrier
import toy_detector
import toy_scheme
from gnuradio.ambc.carriers import CARRIERS
from gnuradio.ambc.core.schemes import SCHEMES
from gnuradio.ambc.detectors import DETECTORS

CARRIERS["toy"] = toy_carrier.Toy
SCHEMES["measured"] = toy_scheme.MEASURED
DETECTORS["plain"] = toy_detector.PLAIN
