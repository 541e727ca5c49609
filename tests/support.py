"""What several test files use: signals, an emulated BD, a receiver and processes."""

import contextlib
import functools
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.ambc.blocks.messages import open_pdu
from gnuradio.ambc.carriers.base import carrier_samples
from gnuradio.ambc.experiments.counts import Counts
from gnuradio.ambc.experiments.point import Point
from gnuradio.ambc.experiments.sweep import Plan, trial
from gnuradio.ambc.link.sender import Sender
from gnuradio.ambc.reception.receiver import Reception
from gnuradio.ambc.recordings.reading import open_recording
from gnuradio.ambc.simulation.channels.multipath import Multipath
from gnuradio.ambc.simulation.emulation import EmulatedDevice
from gnuradio.ambc.simulation.noise import gaussian
from gnuradio.ambc.simulation.radio import ReceivingRadio
from gnuradio.ambc.simulation.scoreboard import heard_slots, score
from stand_ins import stand_in
from wifi_frames import find_frames

ROOT = Path(__file__).resolve().parents[1]
CAPTURES_FOLDER = (ROOT / os.environ.get("AMBC_CAPTURES", "../shared/captures")).resolve()
AMBC = [sys.executable, "-m", "gnuradio.ambc"]
LEGACY = [f"wifi/cable_11a_{mbps}mbps.ci16" for mbps in (6, 12, 18, 24, 36, 48)] + ["wifi/air_mixed.ci16"]
HT = [f"wifi/cable_11n_{mbps}mbps.ci16" for mbps in (6.5, 7.2, 13, 26, 65)]

needs_captures = pytest.mark.recordings


class Captures:
    """``CAPTURES / name`` is a recording's path; if it is missing, a simulated stand-in's; or else skips the test."""

    def __truediv__(self, name):
        return CAPTURES_FOLDER / name if (CAPTURES_FOLDER / name).exists() else self._stand_in(name)

    @functools.cached_property
    def _folder(self):
        return tempfile.TemporaryDirectory(prefix="ambc-stand-ins-")

    def _stand_in(self, name):
        if not (path := Path(self._folder.name, Path(name).name)).exists():
            path.write_bytes(stand_in(name) or pytest.skip(f"needs {name} in AMBC_CAPTURES"))
        return path


CAPTURES = Captures()


def needs(*names):
    """Skip a test where one of these modules or programs is missing. ``scripts/test`` installs them all."""
    missing = [each for each in names if not (shutil.which(each) or importlib.util.find_spec(each))]
    return pytest.mark.skipif(bool(missing), reason=f"needs {' and '.join(missing)}")


def slow(*values):
    """One case of a test that only ``--long`` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


class Optional:
    """A module that may be missing. A test is skipped when it first uses it."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, member):
        if member.startswith(("_", "pytest")):  # pytest looks these up while it collects
            raise AttributeError(member)
        return getattr(pytest.importorskip(self._name), member)


sigmf = Optional("sigmf")
needs_uhds_soapy = pytest.mark.skipif(
    not [each for folder in ("lib", "lib/*") for each in Path(sys.base_prefix).glob(f"{folder}/uhd/modules/*soapy*")],
    reason="needs UHD's SoapySDR module",
)


def read(path, **options):
    return np.hstack(list(open_recording(str(path), **options).samples_only()))[0]


@functools.cache
def capture(name):
    return read(CAPTURES / name)


@functools.cache
def listed_frames(name):
    return find_frames(capture(name))


@functools.lru_cache(maxsize=4)
def ambient(carrier, slots, seed=0):
    return carrier_samples(carrier, slots, seed)


def reflect(carrier, samples, scheme="camf", reflection_db=-20, seed=0, message=b"hi", rate=None, **options):
    """Return the samples with an emulated BD, and what it sent."""
    sender, sent = options.pop("sender", None) or Sender(forever=True), []
    sender.send(message)
    bd = EmulatedDevice(
        carrier, sender, scheme, reflection_db, samples[:500_000], seed, rate=rate, tell=sent.append, **options
    )
    return np.add(*bd.at_antennas(samples, is_last=True)[0]), sent


def disturb(samples, snr_db=25, cfo=0.0, ppm=0.0, taps=(1,), seed=0):
    rng = np.random.default_rng(seed)
    return ReceivingRadio(snr_db, cfo, ppm, rng).push(Multipath(taps, rng).push(samples))


def with_noise(samples, snr_db, seed=0):
    """Add noise so far below a carrier's power while it is on."""
    power, rng = np.abs(samples) ** 2, np.random.default_rng(seed)
    return samples + gaussian(samples.shape, power[power > 0.05 * power.mean()].mean() * 10 ** (-snr_db / 10), rng)


def receive(carrier, samples, scheme="camf", rate=None, cuts=None, **options):
    reception = Reception(carrier, rate, scheme, **options)
    cuts = np.arange(0, samples.shape[-1], 1 << 17) if cuts is None else cuts
    heard = [*map(reception.push, np.split(samples, cuts, axis=-1)), reception.flush()]
    readouts = [each for part in heard for each in part.readouts]
    facts = np.concatenate([each.facts for each in readouts]) if readouts else {"start": np.zeros(0)}
    return SimpleNamespace(
        tuner=reception.intake,
        stream=reception.intake.stream,
        readouts=readouts,
        facts=facts,
        starts=facts["start"],
        slots=list(heard_slots(readouts)),
        packets=[each for part in heard for each in part.packets],
    )


def error_counts(sent, heard, reach=64):
    """Return the errors and the bits, over slots of 12 symbols or more. A missed slot is half wrong."""
    return score([slot for slot in sent if len(slot.bits) >= 8], heard.slots, reach).sum(axis=1)


def ber(sent, heard, reach=64):
    errors, bits = error_counts(sent, heard, reach)
    return errors / bits


def measure(slots, seed=0, **settings):
    """Run a point of a sweep for this many slots."""
    point, plan, counts, batch = Point(**settings), Plan(10**9, slots, seed), Counts(), 0
    while counts.slots < slots:
        counts, batch = counts.plus(trial(point, plan, batch)), batch + 1
    return counts


def store(graph, block, port):
    """Return a function that lists the PDUs on a port so far, or from some index on. Its ``count`` counts them."""
    graph.msg_connect(block, port, kept := blocks.message_debug(), "store")

    def listed(first=None):
        return [open_pdu(kept.get_message(i)) for i in range(kept.num_messages())[first:]]

    listed.count = kept.num_messages
    return listed


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def running(*arguments, program=AMBC, **options):
    """Start a process, and see that it has ended afterwards."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*program, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*arguments, program=AMBC, **options):
    return subprocess.run(
        [*program, *map(str, arguments)], **{"capture_output": True, "text": True, "timeout": 100, **options}
    )


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
