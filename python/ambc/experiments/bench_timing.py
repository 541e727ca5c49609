"""How ``ambc bench`` times the detectors, the receiver and the transmitter, and what it compares them with."""

import itertools
import re
import subprocess
import sys
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from gnuradio import blocks, digital, gr

from ..blocks.receiver import receiver
from ..blocks.stream_block import SAMPLE, enlarge_buffer
from ..carriers import Signal
from ..carriers.base import carrier_samples
from ..carriers.wifi import Wifi
from ..carriers.wifi.standard import PREFIX, SYMBOL
from ..detectors.detection import detect
from ..link.air import packet_bits
from ..radios.backlog import Backlog
from ..reception.base import ReceivePath
from ..reception.listener import Listener
from ..reception.receiver import Reception, Results
from ..reception.warm import warm_reception
from ..recordings.source import CHUNK
from ..simulation.device import bits_per_slot
from ..simulation.model import Model
from ..simulation.radio import ReceivingRadio
from ..simulation.transmission import Transmission, loop_slots
from .bench_signals import MESSAGE, busy_sender

_VALUES = 3_200_000  # subcarrier values in a timed call of a detector: 1,000 of the paper's slots
_RX = [sys.executable, "-m", __name__.rsplit(".", 2)[0], "rx", "-", "--carrier=wifi", "--rate=20M", "--format=cf32"]


def best_seconds(work: Callable[[], object], rounds: int = 1) -> float:
    """Return the shortest of a few runs, which is the one least disturbed."""
    return min(timeit.repeat(work, "gc.enable()", repeat=rounds, number=1))


def detector_rates(model: Model, rounds: int, names: tuple[str, ...] = ("structured-em",)) -> np.ndarray:
    """Return each detector's subcarrier values a second. Taking turns, they meet the same load on the machine."""
    drawn = model.draw(_VALUES // (model.symbols * model.subcarriers), np.random.default_rng(0))
    start = np.repeat(np.float32(model.alpha2**0.5) * drawn.phase[:, 0], model.subcarriers, axis=1)
    blind = partial(detect, drawn.symbols[:, :, 0], drawn.channel[:, 0])
    papers = partial(blind, detector="em", initial_response=start, noise_power=model.noise_power)
    runs = {"numpy twin": (partial(papers, reference=True), 1), "em": (papers, 3), "structured-em": (blind, 3)}
    return _VALUES / np.min([[best_seconds(*runs[name]) for name in names] for _ in range(rounds)], axis=0)


def listening_rate(reception: ReceivePath, samples: np.ndarray, passes: int = 1) -> float:
    """Return the samples a second of ``ambc rx``'s own loop. A protocol's must be heard, or its speed means nothing."""
    frames = []
    listener = Listener(reception, lambda heard: frames.extend(heard.frames))
    began = time.perf_counter()
    for _, at in itertools.product(range(passes), range(0, len(samples), CHUNK)):
        listener.push(samples[at : at + CHUNK])
    listener.flush()
    if reception.protocol and not frames:
        raise RuntimeError(f"the benchmark heard no frame of {reception.protocol.name}")
    return passes * len(samples) / (time.perf_counter() - began)


def receiver_rate(carrier: Signal, samples: np.ndarray, passes: int, **options: Any) -> tuple[float, dict[str, float]]:
    """Return the same for our own format, and each stage's share of the work."""
    warm_reception(carrier, options.get("scheme"))
    reception = Reception(carrier, **options)
    rate = listening_rate(reception, samples, passes)
    return rate, {stage: each / sum(reception.seconds.values()) for stage, each in reception.seconds.items()}


def yardstick_rate(samples: np.ndarray, rounds: int) -> float:
    """Return the samples a second of one core that only cuts Wi-Fi's symbols out and takes their FFTs."""

    def transform() -> None:
        for at in range(0, len(samples) - CHUNK, CHUNK):
            scipy.fft.fft(samples[at : at + CHUNK // SYMBOL * SYMBOL].reshape(-1, SYMBOL)[:, PREFIX:])

    return (len(samples) - 1) // CHUNK * CHUNK / best_seconds(transform, 3 * rounds)


def block_rate(carrier: Signal, samples: np.ndarray, passes: int) -> float:
    """Return the samples a second of the ``receiver`` block, fed by stock blocks with their usual buffers."""
    graph = gr.top_block()
    count = passes * len(samples)
    graph.connect(blocks.vector_source_c(samples, True), blocks.head(SAMPLE.itemsize, count), receiver(carrier))
    return count / best_seconds(graph.run)


def transmitter_rate(carrier: Signal, count: int) -> float:
    """Return the samples a second of a carrier with a BD, over so many of its chunks."""
    loop = carrier_samples(carrier, loop_slots(carrier), 0)
    chunks = Transmission(carrier, loop, busy_sender(), scheme="camf", reflection_db=-20, seed=0).chunks(carrier.rate)
    next(chunks)
    began = time.perf_counter()
    return sum(each.size for each in itertools.islice(chunks, count)) / (time.perf_counter() - began)


def stock_rate(seconds: float) -> float:
    """Return the samples a second of ``digital.ofdm_rx``, on 64 subcarriers of QPSK from ``digital.ofdm_tx``."""
    graph = gr.top_block()
    kept = blocks.vector_sink_c()
    sizes = {"fft_len": 64, "cp_len": 16, "bps_payload": 2}
    data = blocks.vector_source_b(np.random.default_rng(0).integers(0, 256, 6000).tolist(), True)
    packets = blocks.stream_to_tagged_stream(1, 1, 300, "packet_length")
    graph.connect(data, packets, digital.ofdm_tx(**sizes), kept)
    _run_for(graph, 0.1)
    graph = gr.top_block()
    sent = np.array(kept.data(), np.complex64)
    source = blocks.vector_source_c(ReceivingRadio(25, 0, 0, np.random.default_rng(0)).push(sent / sent.std()), True)
    enlarge_buffer(source, SAMPLE)
    graph.connect(source, (counter := blocks.copy(SAMPLE.itemsize)), digital.ofdm_rx(**sizes), blocks.null_sink(1))
    elapsed = _run_for(graph, seconds)
    return counter.nitems_written(0) / elapsed


def _run_for(graph: gr.top_block, seconds: float) -> float:
    graph.start()
    began = time.perf_counter()
    time.sleep(seconds)
    graph.stop()
    elapsed = time.perf_counter() - began
    graph.wait()
    return elapsed


def latencies(carrier: Wifi, samples: np.ndarray) -> np.ndarray:
    """Return the seconds from a packet's last slot's last sample to its delivery, with samples coming in real time."""
    backlog = Backlog(1)
    step = int(carrier.rate / 1000)
    delays = []
    slots_each = packet_bits(len(MESSAGE)) / bits_per_slot(carrier, "camf")

    def play() -> None:
        for at in range(0, len(samples), step):
            time.sleep(max(began + (at + step) / carrier.rate - time.perf_counter(), 0))
            backlog.put(samples[None, at : at + step])

    def deliver(heard: Results) -> None:
        for packet in heard.packets:
            last_slot = np.ceil((packet.start / carrier.slot_samples // slots_each + 1) * slots_each)
            delays.append(time.perf_counter() - began - (last_slot * carrier.slot_samples - carrier.gap) / carrier.rate)

    warm_reception(carrier)
    listener = Listener(Reception(carrier), deliver)
    player = threading.Thread(target=play)
    began = time.perf_counter()
    player.start()
    while player.is_alive() or backlog.held:
        listener.push(np.asarray(backlog.get(0.01)))
    listener.wait()
    return np.array(delays)


def start_up_seconds(samples: np.ndarray) -> float:
    """Return the time that ``ambc rx``, as a process of its own, takes on a few frames."""
    few = samples[:50_000].tobytes()
    return best_seconds(partial(subprocess.run, _RX, input=few, capture_output=True, check=True), 2)


def peak_megabytes(samples: np.ndarray, seconds: float) -> Iterator[float]:
    """Feed it as fast as it reads. Yield its peak memory after the first third of the time, and at the end."""
    with subprocess.Popen(_RX, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        assert process.stdin
        for share in (1 / 3, 2 / 3):
            process.stdin.write(samples.data)
            until = time.monotonic() + share * seconds
            while time.monotonic() < until:
                process.stdin.write(samples.data)
            status = Path(f"/proc/{process.pid}/status").read_text()
            yield int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
