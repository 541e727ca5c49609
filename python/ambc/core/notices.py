"""Things that a user should be told, from code that has no terminal of its own."""

import functools
import logging

LOGGER = logging.getLogger("gnuradio.ambc")  # unless a program sets it up otherwise, it writes to standard error


@functools.cache
def notify_once(text: str) -> None:
    """Tell the user something, the first time that it comes up."""
    LOGGER.warning("%s", text)
