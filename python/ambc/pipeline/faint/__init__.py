"""A BD too faint for one slot to prove, read with the evidence of many. docs/method.md derives it.

evidence.py    one transmitter's evidence, and the soft bits that it gives
reader.py      the stage itself, which holds slots back until the evidence has come
"""
