"""Things that a user should be told, from code that has no terminal of its own."""

import logging

LOGGER = logging.getLogger("gnuradio.ambc")  # unless a program sets it up otherwise, it writes to standard error
given: set[str] = set()


def notify_once(text: str) -> None:
    """Tell the user something, the first time that it comes up."""
    if text not in given:
        given.add(text)
        LOGGER.warning("%s", text)
