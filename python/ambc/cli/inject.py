"""``ambc inject``."""

import itertools
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from ..core.errors import BadInput
from ..core.timeline import Timeline
from ..recordings.samples import RAW_FORMATS
from ..recordings.source import Source
from ..recordings.truth import Truth, settings_of
from ..recordings.writing import Recorder
from ..simulation.emulation import EmulatedDevice, survey
from ..simulation.noise import Noise
from . import options as shared
from .console import counted, say
from .parsing import Parser, hertz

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
    source, rate = shared.recording_of(options.source, options, carrier)
    if source.channels > 1:
        raise BadInput(f"{source.name}: has {source.channels} channels; pick one with --channel")
    inputs = [*source.files, *shared.message_files(options)]
    recorder = Recorder(options.sink, options.out_format, options.force, inputs, "--out-format")
    sender = shared.sender_of(options)
    options.frequency = options.frequency or source.frequency
    device = shared.device_options(options)
    if not sender and not device.get("payloads"):
        raise BadInput("give the BD something to say: --message, --hex, --message-file or --prbs")
    chunks, excerpt, peak = _look_ahead(source)
    needed = sender.waiting_bits if sender else 0
    truth = Truth()
    told = truth.listeners if recorder.has_metadata else {}
    recorder.settings = settings_of(device, True, snr_db=options.snr_db, prbs=options.prbs)
    emulated = EmulatedDevice(carrier, sender, excerpt=excerpt, rate=rate, offset=options.offset, **device, **told)
    noise = Noise(excerpt, options.snr_db, options.seed)
    # Integers are scaled to fill their range without clipping.
    greatest = peak * emulated.greatest_gain + _NOISE_PEAK * noise.power**0.5
    gain = np.float32(1 if recorder.kind.kind == "f" or not peak else 0.9 / greatest)
    description = f"{carrier.name} carrier with an emulated BD at {device['reflection_db']:g} dB"
    progress = tqdm(total=source.samples, unit="S", unit_scale=True, leave=False, disable=None)
    with recorder.writing(Timeline(rate, source.marks), 1, options.frequency, description), progress:
        for paths in itertools.chain(map(emulated.push, chunks), map(EmulatedDevice.flush, [emulated])):
            recorder.write(gain * noise.add_to(np.add(*paths)))
            truth.annotate(recorder, emulated, device["reflection_db"])
            progress.update(len(paths[0]))
    finder = emulated.device.finder
    for notice in dict.fromkeys([*source.notices, *(finder.stream.notices if finder else ())]):
        say(notice)
    if not sender:
        return say(f"{options.sink}: an emulated {device['protocol'].name} BD at {device['reflection_db']:g} dB")
    if not emulated.device.slots and not options.shift:
        say(f"warning: found no {carrier.name} slot in {source.name}; check --carrier and --rate")
    elif sender.taken < needed and not options.prbs:
        say(f"warning: the message takes {needed} bits, and the recording has room for {sender.taken}")
    how_often = f"{sender.taken:,} test bits" if options.prbs else f"the message {sender.taken / needed:.1f} times"
    where = "" if options.shift else f" in {counted(emulated.device.slots, 'slot')}"
    say(f"{options.sink}: an emulated BD at {device['reflection_db']:g} dB{where}, {how_often}")


def _look_ahead(source: Source) -> tuple[Iterator[np.ndarray], np.ndarray, float]:
    """Return the samples, their loudest stretch and their peak. A pipe is judged by its beginning."""

    def rows() -> Iterator[np.ndarray]:
        return (chunk[0] for chunk in source.samples_only() if chunk.size)

    chunks = rows()
    if source.samples:
        return chunks, *survey(rows())
    opening = list(itertools.islice(chunks, 4))
    excerpt, peak = survey(opening)
    return itertools.chain(opening, chunks), excerpt, 2 * peak
