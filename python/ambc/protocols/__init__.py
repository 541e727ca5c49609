"""Other people's BDs, each described by a small file. docs/protocols.md has the keys, and docs/method.md the stages.

description.py   what a file says, checked;  files.py reads and writes one
channels.py      samples to cells: a few narrow channels around the keying
keying.py        cells to one soft state, with ../switches/subcarrier.py following the BD's shift
clock.py         where the chips lie, with or without a preamble
line_codes.py    chips to soft bits, and back
framing.py       soft bits to a payload, and back; codes.py has the CRC and the convolutional code
frames.py        the search for frames;  bursts.py is the same for a BD that has none
reader.py        all that, block by block, on an endless stream
"""
