"""A scheme in one file: four loads as a network analyser might find them, neither equal nor evenly spaced."""

import numpy as np
from gnuradio import ambc

MEASURED = ambc.Scheme(np.array([0.9, 0.7, 0.8, 0.6]) * np.exp(1j * np.radians([10, 85, 170, 280])), name="measured")
