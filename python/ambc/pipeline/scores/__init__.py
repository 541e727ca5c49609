"""What each symbol says of a small change in the channel. The stages that need no detector all work on that.

reference.py   in plain NumPy
kernels.py     the same, compiled
"""
