"""The stages that stand before any detector on a stream of slots. They decide no bit.

docs/method.md has their equations. Each is written once: it runs compiled, or as it stands, on NumPy arrays.

score.py          what each symbol says of a small change in the channel
trend.py          the direct path's drift, taken out of that score
features.py       what is left, whitened and sorted by its shape across the band
equaliser.py      one number for each symbol, to the BD's states and the evidence for it
fit.py            the fit of a BD to one slot's features
evidence.py       where that fit starts, and what it says for a BD
track.py          what all of a transmitter's slots have taught, and the test of presence
transmitters.py   who sent each slot
stream.py         what outlasts a slot: the Tracks, the BD's lag, and how fast the room moves
follower.py       all those in turn, on each slot
stages.py         and on batches of slots
pipeline.py       the stages and the detector together, as a reader
layout.py         the cells and the verdicts that they share; constants.py has their numbers
readout.py        figures and soft bits
"""
