"""``ambc inject``."""

import itertools
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from ..core.errors import BadInput
from ..core.scopes import Scope, check_scopes
from ..core.timeline import Timeline
from ..link.sender import Sender
from ..recordings.samples import RAW_FORMATS
from ..recordings.source import Source
from ..recordings.truth import Truth
from ..recordings.writing import Recorder
from ..simulation.emulation import EmulatedDevice, survey
from ..simulation.noise import power_while_on
from ..simulation.radio import NOTHING
from . import options as shared
from .console import counted, say
from .parsing import Parser, hertz
from .sources import recording_of

_NOISE_PEAK = 3.5  # times its rms, which I or Q passes once in a million samples


def configure(parser: Parser) -> None:
    parser.add_argument("source", metavar="IN", help="a recording, or - for standard input")
    parser.add_argument(
        "sink", metavar="OUT", help="a .cf32, .ci16, .ci8, .cu8 or .sigmf-data file, or - for standard output"
    )
    shared.add_offset(shared.add_carrier(parser))
    shared.add_emulated_device(parser)
    group = shared.add_recording(parser)
    group.add_argument("--frequency", type=hertz, metavar="HZ", help="its centre, if it does not state that")
    group = parser.add_argument_group("output")
    group.add_argument("--out-format", choices=RAW_FORMATS, help="default: from the extension, or cf32")
    shared.add_force(group)


def run(options: Namespace) -> None:
    carrier = shared.carrier_of(options)
    if options.source == options.message_file == "-":
        raise BadInput("standard input cannot hold both the recording and --message-file")
    source, rate = recording_of(options.source, options, carrier)
    inputs = [*source.files, *shared.message_files(options)]
    recorder = Recorder(options.sink, options.out_format, options.force, inputs, "--out-format")
    sender = shared.sender_of(options)
    if not sender:
        raise BadInput("give the BD something to say: --message, --hex, --message-file or --prbs")
    options.frequency = options.frequency or source.frequency
    device = shared.device_options(options, sender, rate)
    chunks, excerpt, peak = _look_ahead(source)
    needed = sender.waiting_bits if isinstance(sender, Sender) else 0
    truth = Truth()
    told = truth.listeners if recorder.has_metadata else {}
    recorder.settings = shared.truth_settings(options, sender, device)
    antennas = max(options.antennas, source.channels)
    radio = {"antennas": antennas, "snr_db": options.cnr_db, "level": power_while_on(excerpt)}
    bd = EmulatedDevice(
        carrier, sender, excerpt=excerpt, rate=rate, offset=options.offset, radio=radio, **device, **told
    )
    assert bd.device
    check_scopes(options.given, _scopes(options, source, recorder.has_metadata, bool(bd.device.finder)))
    if options.antennas > 1 and "cnr_db" not in options.given:
        say("warning: the antennas share the recording's noise, which real ones do not; add their own with --cnr-db")
    # Integers are scaled to fill their range without clipping.
    greatest = peak * bd.greatest_gain + _NOISE_PEAK * bd.scene.radios[0].noise_power ** 0.5
    gain = np.float32(1 if recorder.kind.kind == "f" or not peak else 0.9 / greatest)
    description = f"{carrier.name} carrier with an emulated BD at {device['reflection_db']:g} dB"
    progress = tqdm(total=source.samples, unit="S", unit_scale=True, leave=False, disable=None)
    damaged: np.errstate = np.errstate(invalid="ignore", over="ignore")  # samples that are not finite pass as they are
    with recorder.writing(Timeline(rate, source.marks), antennas, options.frequency, description), progress, damaged:
        for chunk in itertools.chain(chunks, [NOTHING]):
            recorder.write(gain * np.stack(bd.run(chunk, is_last=chunk is NOTHING)))
            truth.annotate(recorder, bd, device["reflection_db"])
            progress.update(chunk.shape[-1])
    finder = bd.device.finder
    for notice in dict.fromkeys([*source.notices, *(finder.stream.notices if finder else ())]):
        say(notice)
    if not isinstance(sender, Sender):
        return say(f"{options.sink}: an emulated {sender.protocol.name} BD at {device['reflection_db']:g} dB")
    if finder and not bd.device.slots:
        say(f"warning: found no {carrier.name} slot in {source.name}; check --carrier and --rate")
    elif sender.taken < needed and not options.prbs:
        say(f"warning: the message takes {needed} bits, and the recording has room for {sender.taken}")
    how_often = f"{sender.taken:,} test bits" if options.prbs else f"the message {sender.taken / needed:.1f} times"
    where = f" in {counted(bd.device.slots, 'slot')}" if finder else ""
    say(f"{options.sink}: an emulated BD at {device['reflection_db']:g} dB{where}, {how_often}")


def _scopes(options: Namespace, source: Source, has_metadata: bool, finds_slots: bool) -> list[Scope]:
    return [
        Scope(("antennas",), "a recording of one channel", source.channels == 1),
        Scope(("offset",), "a BD that looks for the carrier's slots", finds_slots, tolerated=True),
        Scope(
            ("frequency",), "a SigMF file or a level from distances", has_metadata or options.direct_m, tolerated=True
        ),
    ]


def _look_ahead(source: Source) -> tuple[Iterator[np.ndarray], np.ndarray, float]:
    """Return the samples, their loudest stretch and their peak. A pipe is judged by its beginning."""

    def rows() -> Iterator[np.ndarray]:
        return (chunk[0] if len(chunk) == 1 else chunk for chunk in source.samples_only() if chunk.size)

    chunks = rows()
    if source.samples:
        return chunks, *survey(rows())
    opening = list(itertools.islice(chunks, 4))
    excerpt, peak = survey(opening)
    return itertools.chain(opening, chunks), excerpt, 2 * peak
