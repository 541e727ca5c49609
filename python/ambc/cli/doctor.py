"""``ambc doctor``."""

import subprocess
from argparse import Namespace

from ..core.text import printable
from .console import say
from .installation import examine
from .parsing import Parser


def configure(parser: Parser) -> None:
    parser.add_argument("--fix", action="store_true", help="run the mends, and look again")


def run(options: Namespace) -> int:
    findings = list(examine())
    tried = set()
    # One mend often cures other findings too, so look again after each.
    while options.fix and (
        mend := next((each.mend for each in findings if each.mend and each.mend not in tried), None)
    ):
        say(f"running: {mend}")
        subprocess.run(mend, shell=True, check=False)
        findings = list(examine())
        tried.add(mend)
    for state, text, mend in findings:
        print(f"{state:<5}{printable(text)}" + (f"\n     mend: {mend}" if mend else ""))
    if not options.fix and any(each.mend for each in findings):
        print("`ambc doctor --fix` runs these mends.")
    return int(any(each.state == "fail" for each in findings))
