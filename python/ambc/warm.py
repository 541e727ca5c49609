"""``python -m gnuradio.ambc.warm`` compiles every kernel ahead of time; or those of named carriers, or "stages"."""

import sys

from .carriers import CARRIERS
from .reception.warm import warm_all, warm_carrier, warm_stages

if __name__ == "__main__":
    for name in sys.argv[1:]:
        if name == "stages":
            warm_stages()
        else:
            warm_carrier(CARRIERS[name])
    if not sys.argv[1:]:
        warm_all()
