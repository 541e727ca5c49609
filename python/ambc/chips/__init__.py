"""The reader of a free-running BD: one that keeps its own time. docs/method.md derives it.

    samples -> view -> shift -> clock -> channel -> soft chips

views/       take the carrier away, each in its own way; all that follows is the same for every view
cells.py     what a view delivers, and what the reader is told of the BD
shift.py     find and follow the shift
state.py     from cells to the BD's state over time
clock.py     where the chips lie, where no preamble tells
channel.py   the reflection's channel as it fades, the soft decisions, and the channel's measurement
reader.py    all that, block by block, on an endless stream

../protocols/ makes frames, bursts or our own packets of the chips.
"""
