"""Each option of each command changes what comes out, is refused, or gets a notice. A new option is tried too."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import contextlib
import functools
import importlib
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from gnuradio.ambc import cli
from gnuradio.ambc.cli import ber
from gnuradio.ambc.cli.parsing import Parser
from gnuradio.ambc.core import notices
from support import slow

SMALL = "--symbols 16 --seconds 0.001"
RUNS = [
    f"tx out.cf32 {SMALL}",
    slow(f"tx out.cf32 {SMALL} --message hi"),
    slow(f"tx out.cf32 {SMALL} --prbs 9"),
    slow("inject ../air.cf32 out.sigmf-data --symbols 16 --message hi"),
    "rx ../air.cf32 --symbols 16 --seconds 0.005 --json",
    slow("rx ../air.cf32 --symbols 16 --seconds 0.005 --prbs 9"),
    slow("inspect ../air.cf32 --rate 20M --seconds 0.005"),
    slow("demo --symbols 16"),
    slow("ber --slots 8 --snr-db 0,9 --message-bytes 1"),
]
# Values that differ from those above. Any other option gets its last choice, or else 3.
VALUES = {
    "rate": "10M",
    "seconds": "2e-4",
    "start": "2e-4",
    "offset": "3M",
    "shift": "3M",
    "frequency": "1G",
    "symbols": "20",
    "packets": "1",
    "packets_sent": "99",
    "packet_period": "1e-5",
    "channel": "1",
    "hex": "00",
    "message_file": "../air.txt",
    "protocol": "gen2",
    "recording": "../air.cf32",
    "detector": "em",
    "scheme": "ook",
    "size": "column",
    "timing_error": "15",
    "bd_clock_ppm": "1e4",
    "draws": "20",
    "within": "1.01",
    "skip_bytes": "8000",
    "format": "ci16",
    "out_format": "ci16",
    "csv": "a.csv",
    "summary": "a.csv",
    "waveform": "a.csv",
    "out": "a.svg",
    "rx slots": "a.npz",
    **dict.fromkeys(("profile", "direct", "incoming", "outgoing"), "tdl-a"),
}
# These show only beside others.
TWO_PACKETS = "--states 8 --message " + 256 * "a"
CONTEXTS = {
    "tx repeats": f"{TWO_PACKETS} --seconds 0.02",
    "inject repeats": TWO_PACKETS,
    "demo rate": "--scheme switch --chip-rate 20k",
    **dict.fromkeys(("ber within", "ber errors"), "--slots 900 --snr-db 1"),
}
# What these change is a window, a socket, a terminal, the system or the time taken. Other tests try them.
ELSEWHERE = {
    *("help", "view", "publish", "quiet", "workers", "scheduler", "force", "stored"),
    *(f"figures {each}" for each in ("out", "quick", "only", "recording", "seed")),
    *(f"bench {each}" for each in ("only", "quick", "soak", "json")),
    *("rx offset", "inspect offset", "inject offset"),  # which choose among several carriers
    *("companion compile", "companion install", "doctor fix"),
}


def options_of(name):
    importlib.import_module(f"{cli.__name__}.{name}").configure(parser := Parser())
    flags = [each for each in parser._actions if each.option_strings]
    return [each for each in flags if not {each.dest, f"{name} {each.dest}"} & ELSEWHERE]


def words_for(name, option):
    usual = str([*option.choices][-1]) if option.choices else "3"
    value = VALUES.get(f"{name} {option.dest}") or VALUES.get(option.dest, usual)
    return option.option_strings[:1] + ([] if option.nargs == 0 else [value])


def test_no_command_has_options_that_go_untried():
    assert {name for name in cli.COMMANDS if options_of(name)} == {
        getattr(line, "values", [line])[0].split()[0] for line in RUNS
    }


@pytest.mark.parametrize("line", RUNS)
def test_each_option_changes_something_or_is_spoken_of(command, caplog, monkeypatch, tmp_path, line):
    command("tx", "air.cf32", "--symbols", 16, "--seconds", 0.02, "--message", "hi", "--snr-db", 20)
    Path("air.txt").write_text("ho")
    name = line.split()[0]
    monkeypatch.setattr(
        ber, "workforce", lambda *_: contextlib.nullcontext((ThreadPoolExecutor(1), 1))
    )  # starts sooner

    def run(*more):
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        (tmp_path / "run").mkdir()
        monkeypatch.chdir(tmp_path / "run")
        monkeypatch.setattr(notices, "given", set())
        caplog.clear()
        result = command(*line.split(), *more)
        files = {each.name: each.read_bytes() for each in Path().iterdir()}
        return (result.status, result.out, files), result.err + caplog.text

    run = functools.cache(run)
    assert run()[0][0] == 0, run()[1]
    assert run.__wrapped__()[0] == run()[0]
    silent = []
    for option in options_of(name):
        words = words_for(name, option)
        context = CONTEXTS.get(f"{name} {option.dest}", "").split() if "--prbs" not in line else []
        outcome, said = run(*context, *words)
        is_mistyped = f"argument {words[0]}" in said and "not allowed with" not in said
        is_spoken_of = words[0] in said or f"{words[-1]}: not written" in said
        is_in_the_line = option.nargs == 0 and words[0] in line
        if is_mistyped or not (outcome != run(*context)[0] or is_spoken_of or is_in_the_line):
            silent.append(" ".join(words))
    assert not silent, ", ".join(silent)
