"""The speed and latency of the receiver and the transmitter, beside GNU Radio's stock OFDM receiver."""

import itertools
import threading
import time
from collections.abc import Iterator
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
from ..kernels.mixing import shift
from ..kernels.resampling import Resampler
from ..link.air import packet_bits
from ..link.sender import Sender
from ..radios.backlog import Backlog
from ..reception.listener import Listener
from ..reception.receiver import Reception, Results
from ..reception.warm import warm_reception
from ..recordings.source import CHUNK
from ..simulation.channels.multipath import Multipath
from ..simulation.device import bits_per_slot
from ..simulation.radio import ReceivingRadio
from ..simulation.transmission import Transmission, loop_slots
from .bench_detectors import best_seconds

_MESSAGE = b"sixteen bytes..."


def _transmission(carrier: Signal, with_bd: bool, **keying: Any) -> Iterator[np.ndarray]:
    sender = Sender(forever=True)
    sender.send(_MESSAGE)
    loop = carrier_samples(carrier, loop_slots(carrier), 0)
    return Transmission(
        carrier,
        loop,
        sender if with_bd else None,
        False,
        None,
        reflection_db=-20,
        seed=0,
        **{"scheme": "camf"} | keying,
    ).chunks(carrier.rate)


def on_air(carrier: Signal, with_bd: bool = True, loops: int = 2, **keying: Any) -> np.ndarray:
    """Return whole slots through four taps, at 25 dB SNR and 0.1% of the rate off, with a BD at -20 dB."""
    rng = np.random.default_rng(0)
    count = loops * loop_slots(carrier) * carrier.slot_samples
    chunks = _transmission(carrier, with_bd, **keying)
    parts = list[np.ndarray]()
    while sum(map(len, parts)) < count:
        parts.append(next(chunks)[0])
    sent = np.concatenate(parts)[:count]
    return ReceivingRadio(25, 1e-3, 0, rng).push(Multipath(4, rng).push(sent / sent.std()))


def receiver_rate(carrier: Signal, samples: np.ndarray, passes: int, **options: Any) -> tuple[float, dict[str, float]]:
    """Return the samples a second of ``ambc rx``'s own loop, and each stage's share of the work."""
    warm_reception(carrier, options.get("scheme"))
    listener = Listener(Reception(carrier, **options), lambda _: None)
    began = time.perf_counter()
    for _, at in itertools.product(range(passes), range(0, len(samples), CHUNK)):
        listener.push(samples[at : at + CHUNK])
    listener.flush()
    seconds = listener.reception.seconds
    return passes * len(samples) / (time.perf_counter() - began), {
        stage: each / sum(seconds.values()) for stage, each in seconds.items()
    }


def yardstick_rate(samples: np.ndarray, rounds: int) -> float:
    """Return the samples a second of one core that only cuts Wi-Fi's symbols out and takes their FFTs."""

    def transform() -> None:
        for at in range(0, len(samples) - CHUNK, CHUNK):
            scipy.fft.fft(samples[at : at + CHUNK // SYMBOL * SYMBOL].reshape(-1, SYMBOL)[:, PREFIX:])

    return (len(samples) - 1) // CHUNK * CHUNK / best_seconds(transform, 3 * rounds)


def off_centre(samples: np.ndarray, ratio: float) -> np.ndarray:
    """Return samples as a radio would record them at ``ratio`` times the rate, tuned a tenth of that to one side."""
    faster = Resampler(1 / ratio).push(samples)
    shift(faster[0], 0, 0.1)
    return faster[0]


def block_rate(carrier: Signal, samples: np.ndarray, passes: int) -> float:
    """Return the samples a second of the ``receiver`` block, fed by stock blocks with their usual buffers."""
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_c(samples, True), blocks.head(SAMPLE.itemsize, passes * len(samples)), receiver(carrier)
    )
    began = time.perf_counter()
    graph.run()
    return passes * len(samples) / (time.perf_counter() - began)


def transmitter_rate(carrier: Signal, seconds: float) -> float:
    chunks = _transmission(carrier, with_bd=True)
    next(chunks)
    began = time.perf_counter()
    made = 0
    while time.perf_counter() < began + seconds:
        made += next(chunks).size
    return made / (time.perf_counter() - began)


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
    slots_each = packet_bits(len(_MESSAGE)) / bits_per_slot(carrier, "camf")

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
