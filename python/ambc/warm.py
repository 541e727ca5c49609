"""``python -m gnuradio.ambc.warm`` compiles every kernel ahead of time; or given carriers' names, only theirs."""

import sys

from .carriers import CARRIERS
from .reception.warm import warm_all, warm_carrier

if __name__ == "__main__":
    for name in sys.argv[1:]:
        warm_carrier(CARRIERS[name])
    if not sys.argv[1:]:
        warm_all()
