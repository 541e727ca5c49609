"""What is in a stretch of samples, found with no hint but their rate. docs/method.md explains the tests.

band.py           the level, and which part of the band is occupied
signals.py        the separate signals in it
broadcast.py      what an FM station sends besides its sound
identify.py       which of the carriers that we read it is
traces.py         the channel over time, on a carrier that we read, an unknown one or a tone
keying.py         whether something in such a trace switches between two levels
rates.py          at which rates it does
shifts.py         the shifts at which there may be a switch
switches.py       our own switch, at each of those or with none, as the receiver would find it
copies.py         which signals such a switch reflects
native_format.py  whether our receiver can read it, and with which options
foreign.py        someone else's BD, as a protocol; guessing.py finds its chips and their line code
findings.py       all those in turn
result.py         what they found, and its record
"""
