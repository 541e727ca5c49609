"""What users type: the argument parser, and numbers with a prefix such as 20M."""

import argparse
import math
import re
from typing import Any, NoReturn

from ..core.errors import BadInput
from ..core.quantities import quantity


class Parser(argparse.ArgumentParser):
    """Refuses in one line, and takes -20, -1e3 or -4:10:2 as a value."""

    def __init__(self, **options: Any) -> None:
        options["formatter_class"] = argparse.RawDescriptionHelpFormatter  # an example must stay on its line
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when an option is added
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def given_in(self, options: argparse.Namespace) -> set[str]:
        """Return the names of the options that the user has set to something other than their defaults."""
        return {name for name, value in vars(options).items() if value != self.get_default(name)}

    def shorten_usage(self) -> None:
        """Leave the options out of the usage line, where they would push the examples off the screen."""
        formatter = self._get_formatter()
        formatter.add_usage(None, self._get_positional_actions(), [], prefix="")
        self.usage = f"{formatter.format_help().strip()} [options]"

    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message}; see `{self.prog} --help`")


def number(text: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def hertz(text: str) -> float:
    """Read 20e6, 20M, 20 MHz, 20MS/s or 20000000."""
    try:
        return quantity(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not in Hz; write it as 20e6, 20M or 20000000") from None


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
    return value


def whole(text: str) -> int:
    """Read a whole number, 0 or more."""
    value = int(text) if text.isdecimal() and len(text) < 30 else number(text)
    if value < 0 or value != int(value):
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text}")
    return int(value)


def count(text: str) -> int:
    """Read a whole number, 1 or more."""
    positive(text)
    return whole(text)
