"""The one channel model, for each of the three links. docs/channels.md describes it.

channel.py     a link as a user describes it
tdl.py         the delay profiles of 3GPP TR 38.901
responses.py   a user's own, from a file
profile.py     a link's paths at a sample rate, and their random draws
multipath.py   a stream through those paths, as they move
room.py        the three links together, from a command's options
geometry.py    the reflection's level, from distances
"""
