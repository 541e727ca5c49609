"""``python3 -m gnuradio.ambc.warm``: fill the cache on disk with every kernel."""

from .reception.warm import warm_all

if __name__ == "__main__":
    warm_all()
