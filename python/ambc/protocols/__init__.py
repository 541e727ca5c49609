"""What a free-running BD's chips say. docs/protocols.md has a file's keys, and docs/method.md the stages.

description.py   what a protocol says, checked;  files.py reads and writes one
line_codes.py    chips to soft bits, and back
framing.py       soft bits to a payload, and back; codes.py has the CRC and the convolutional code
frames.py        the search for frames, by preambles.py;  any_rate.py for a rate that is not known
bursts.py        the same for a BD that has no frame
reader.py        all that, on an endless stream
own.py           our own switch, which needs no file;  own_stream.py on an endless stream
"""
