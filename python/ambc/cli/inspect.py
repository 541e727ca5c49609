"""``ambc inspect``."""

import contextlib
import json
import math
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..carriers.any_signal import AnySignal
from ..core.errors import BadInput
from ..core.maths import power
from ..core.outputs import check_outputs, whole_file
from ..core.text import printable
from ..core.timeline import Timeline
from ..plots import PICTURES
from ..protocols.files import SHIPPED, protocol_text
from ..reception.inspection.band import starting_burst
from ..reception.inspection.findings import STEPS, inspect
from ..reception.inspection.identify import identify
from ..reception.inspection.result import Inspection
from ..recordings.source import Gap, Source
from . import options as shared
from .console import ending_in_order, say
from .inspection_text import next_command, report_lines
from .parsing import Parser, hertz, number, positive
from .sources import LONGEST_SILENCE_S, add_source, open_source

_MOST_SAMPLES = 21_000_000  # a second of Wi-Fi
_MOST_ASKED_FOR = 1 << 27
_USUAL_S = 5.0
_FEWEST_SAMPLES = 1 << 21  # so a slow recording is looked at for longer
_LIVE_S = 3.0
_PARTS = 6  # of a long file, among which the one to look at is chosen
_RADIO_RATE = 20e6  # wide enough for any carrier; an RTL-SDR takes less


def configure(parser: Parser) -> None:
    add_source(parser)
    group = shared.add_recording(parser)
    group.add_argument(
        "--rate", type=hertz, metavar="HZ", help="sample rate, unless the recording states it (a radio: 20M)"
    )
    shared.add_offset(group)
    group.add_argument("--start", type=number, metavar="S", help="look from this time on (the first loud part)")
    group.add_argument(
        "--seconds", type=positive, metavar="S", help="look at this much (up to 5, or 21 million samples)"
    )
    shared.add_radio(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the first packets and then the findings, as JSON")
    group.add_argument("--out", type=Path, metavar="FILE", help="draw a sheet, as .png, .pdf or .svg")
    group.add_argument("--waveform", type=Path, metavar="FILE", help="store the switching itself, as CSV")
    group.add_argument("--protocol-out", type=Path, metavar="FILE", help="store an unknown BD's protocol, as YAML")
    shared.add_force(group)


def run(options: Namespace) -> None:
    source, _, rate = open_source(options, AnySignal(sample_rate=_RADIO_RATE))
    _check(options, source)
    first, samples = _take(source, rate, options)
    for notice in dict.fromkeys(source.notices):
        say(notice)
    with tqdm(total=len(STEPS), bar_format="looking for {desc} {bar} {elapsed}", leave=False, disable=None) as bar:

        def tell(step: str) -> None:
            bar.n = STEPS.index(step)
            bar.set_description_str(step)

        found = inspect(samples, rate, source.full_scale, options.offset, tell)
    command = next_command(found, options)
    lines = report_lines(found, source, first, command)
    if options.waveform:
        _write_waveform(options.waveform, found, first / rate)
    if options.protocol_out:
        _write_protocol(options.protocol_out, found)
    if options.out:
        from ..plots.sheet import draw_sheet  # Matplotlib is slow to import

        draw_sheet(found, first / rate, lines, options.out)
    if options.json:
        packets = found.first_packets(Timeline(rate, source.marks), first)
        record = found.record() | {"start": first, "samples": found.samples, "command": command}
        lines = [json.dumps(each) for each in (*packets, record)]
    print("\n".join(each if options.json or each.isprintable() else printable(each) for each in lines))


def _check(options: Namespace, source: Source) -> None:
    if options.out and options.out.suffix.lower() not in PICTURES:
        raise BadInput(f"{options.out}: end the name for --out in .png, .pdf or .svg")
    outputs = {"--out": options.out, "--waveform": options.waveform, "--protocol-out": options.protocol_out}
    for flag, path in outputs.items():
        if str(path) == "-":
            raise BadInput(f"standard output carries the report; give {flag} a file")
    if options.force and not any(outputs.values()):
        say("--force has no effect without --out, --waveform or --protocol-out")
    if (options.start or 0) < 0:
        raise BadInput(f"--start must be 0 or more, not {options.start:g}")
    check_outputs(outputs, options.force, source.files)


def _take(source: Source, rate: float, options: Namespace) -> tuple[int, np.ndarray]:
    """Return the part to look at, and the index of its first sample."""
    usual = _LIVE_S * rate if source.live else max(_USUAL_S * rate, _FEWEST_SAMPLES)
    count = math.ceil(min(options.seconds * rate, _MOST_ASKED_FOR) if options.seconds else min(usual, _MOST_SAMPLES))
    first = round(min((options.start or 0) * rate, 2**62))
    if source.samples and options.start is None and source.samples > count:
        first = count * _loudest_part(source, count)
    samples = np.empty((min(source.channels, 2), min(count, source.samples or count)), np.complex64)
    held = 0
    for part in _first_channels(source, first, samples.shape[1]):
        samples[:, held : held + part.shape[1]] = part
        held += part.shape[1]
    if not held:
        raise BadInput(f"{source.name}: gave no samples" + (" from --start on" if first else ""))
    burst = 0 if first else starting_burst(samples[0, :held], rate)
    if burst and not identify(np.nan_to_num(samples[0, : 2 * burst], posinf=0, neginf=0), rate, None):
        source.notices.append(
            f"leaving out a burst in the first {1e3 * burst / rate:.3g} ms, as a radio makes at its start"
        )
        return burst, samples[:, burst:held]
    return first, samples[:, :held]


def _loudest_part(source: Source, count: int) -> int:
    """Return the number of one of the first parts of ``count`` samples. A later one must be far louder to be chosen."""
    sums = np.zeros((3, _PARTS), complex)
    taken = 0
    for part, *_ in _first_channels(source, 0, _PARTS * count):
        some = np.nan_to_num(part[::101], posinf=0, neginf=0).astype(complex)
        owners = (taken + 101 * np.arange(len(some))) // count
        for row, values in zip(sums, (np.ones(len(some)), some, power(some)), strict=True):
            np.add.at(row, owners, values)
        taken += len(part)
    energies = (sums[2] - power(sums[1]) / np.maximum(sums[0].real, 1)).real
    best = 0
    for index, energy in enumerate(energies):
        best = index if energy > 3 * energies[best] else best
    return best


def _first_channels(source: Source, skip: int, count: int) -> Iterator[np.ndarray]:
    """Yield up to ``count`` samples of the first two antennas, in pieces. Ctrl-C ends them early."""
    heard = time.monotonic()
    with ending_in_order() as asked, contextlib.closing(source.chunks()) as chunks:  # type: ignore[type-var]
        for item in chunks:
            if isinstance(item, Gap):
                source.notices.append("warning: samples are missing; times leave the gaps out")
                continue
            yield (samples := item[:2, skip : skip + count])
            skip = max(skip - item.shape[1], 0)
            count -= samples.shape[1]
            heard = time.monotonic() if item.size else heard
            if not count or asked.is_set() or (source.live and time.monotonic() - heard > LONGEST_SILENCE_S):
                break


def _write_protocol(path: Path, found: Inspection) -> None:
    if not found.guess:
        why = "the BD has our own format" if found.reading else "no keying was read as data"
        return say(f"{path}: not written, since {why}")
    protocol = found.guess.protocol
    measured = (
        protocol_text(replace(protocol, name=path.stem[:64]), "Measured by ambc inspect. It has no frame yet.")
        if not found.guess.is_shipped
        else ""
    )
    with whole_file(path, text=True) as file:
        file.write(measured or SHIPPED[protocol.name].read_text("utf-8"))


def _write_waveform(path: Path, found: Inspection, first_s: float) -> None:
    with whole_file(path, text=True) as file:
        file.write("time_s,state\n")
        if keying := found.keying:
            file.writelines(map("{:.9f},{:.3f}\n".format, (keying.times + first_s).tolist(), keying.state.tolist()))
        else:
            say(f"{path}: has only its heading, since no switching was seen")
