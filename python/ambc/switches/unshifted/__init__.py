"""The receiver of a switch without a shift, on a carrier that is demodulated. docs/method.md derives it.

snapshots.py   the channel, symbol by symbol; kernels.py does the work, and reference.py is its plain form
chips.py       the switch's clock and soft bits, from those
listener.py    all that, block by block, on an endless stream
"""
