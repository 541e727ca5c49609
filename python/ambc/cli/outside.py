"""Lets a program that Companion generated use gr-ambc, under an interpreter that does not have it.

The block definitions that ``ambc companion --install`` writes run this file by its path. It changes
what that one program imports, and no other. It imports nothing of gr-ambc's, which is not in reach yet.
"""

import os
import site
import sys


def use(environment: list[str]) -> None:
    """Put these folders of packages ahead of the interpreter's own, and this copy of gr-ambc into ``gnuradio``."""
    import gnuradio

    for folder in reversed([each for each in environment if each not in sys.path]):
        first = next((i for i, each in enumerate(sys.path) if each.endswith("-packages")), len(sys.path))
        sys.path.insert(first, folder)
        site.addsitedir(folder)
    home = os.path.dirname(os.path.dirname(os.path.dirname(os.path.realpath(__file__))))
    if home not in gnuradio.__path__:
        gnuradio.__path__.append(home)
