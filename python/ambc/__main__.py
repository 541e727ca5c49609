"""``python3 -m gnuradio.ambc``: the ``ambc`` command, under an interpreter of your choice."""

from .cli import main

if __name__ == "__main__":
    main()
