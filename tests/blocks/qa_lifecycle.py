"""Our blocks lock, restart, rerun, take setters and go away as stock blocks do."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import gc
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import ambc, blocks, gr
from gnuradio.ambc.core.schemes import SCHEMES
from support import ambient, disturb, finished, reflect, slow, store, wait_until

CARRIER = ambc.Wifi()


def simulated(carrier=CARRIER, slots=0, split=False, rate=4e6, **bd):
    """Return the paper's link, with the throttle at the source as users put it."""
    link = SimpleNamespace(graph=gr.top_block(), paths=ambc.channel_emulator(carrier, snr_db=30, reflection_db=-15))
    link.source, link.throttle = ambc.ambient_source(carrier, slots=slots), blocks.throttle(8, rate)
    link.bd = ambc.bd_modulator(carrier, **{"message": "hello", "loop": True, **bd})
    link.receiver = ambc.em_detector(64) if split else ambc.receiver(carrier)
    link.graph.connect(link.source, link.throttle, link.paths, link.bd, (link.paths, 1))
    link.graph.connect((link.paths, 1), *[ambc.ofdm_frontend(carrier)] * split, link.receiver)
    link.packets, link.slots = store(link.graph, link.receiver, "packets"), store(link.graph, link.receiver, "slots")
    return link


def assert_goes_on(link, slots=40, spared=10):
    """From now on, all but the first few slots have a BD, and packets arrive."""
    before, packets = link.slots.count(), link.packets.count()
    wait_until(lambda: link.slots.count() >= before + slots and link.packets.count() > packets)
    records = [record for record, _ in link.slots(before + spared)[: slots - spared]]
    assert np.mean([each["backscatter"] for each in records]) > 0.9
    assert np.median([each["snr_db"] for each in records]) > 19  # a reflection out of step would be noise


def lock(graph):
    graph.lock()
    graph.unlock()


def restart(graph):
    graph.stop()
    graph.wait()
    graph.start()


@pytest.mark.parametrize("interrupt", [lock, restart])
@pytest.mark.parametrize(
    ("carrier", "split"),
    [(CARRIER, False), (CARRIER, True), (ambc.Generic(), False), slow(ambc.Lte(1.4e6), False)],
    ids=str,
)
def test_a_simulated_link_goes_on(interrupt, carrier, split):
    link = simulated(carrier, split=split)
    link.graph.start()
    for _ in range(2):
        assert_goes_on(link)
        interrupt(link.graph)
    assert_goes_on(link)
    link.graph.stop()
    link.graph.wait()


@pytest.mark.parametrize("interrupt", [lock, restart])
@pytest.mark.parametrize("block", [ambc.receiver, ambc.ofdm_frontend, ambc.bd_modulator])
def test_the_buffers_stay_large(interrupt, block):
    def takes_much_at_once():
        taken.clear()
        wait_until(lambda: sum(taken) > 1e7)
        return np.mean(taken) > 50_000  # GNU Radio's own buffers hold 8,192

    graph, own, taken = gr.top_block(), block(CARRIER), []
    push = own._push
    own._push = lambda samples: (taken.append(len(samples)), push(samples))[1]
    graph.connect(blocks.null_source(8), own)
    graph.start()
    verdicts = [takes_much_at_once()]
    for _ in range(2):
        interrupt(graph)
        verdicts.append(takes_much_at_once())
    graph.stop()
    graph.wait()
    assert verdicts == [True] * 3


def test_a_restarted_link_has_no_buffer_cut():
    program = "import sys; sys.path[:0] = sys.argv[1:]; from qa_lifecycle import *; link = simulated(slots=3); "
    here = Path(__file__).parent
    result = finished("-c", program + "link.graph.run(); link.graph.run()", here, here.parent, program=[sys.executable])
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


@pytest.mark.parametrize("part", ["source", "bd", "receiver"])
def test_a_block_can_be_exchanged_while_locked(part):
    link = simulated()
    graph, paths = link.graph, link.paths
    graph.start()
    assert_goes_on(link)
    graph.lock()
    if part == "source":
        graph.disconnect(link.source, link.throttle)
        graph.connect(ambc.ambient_source(CARRIER, seed=1), link.throttle)
    elif part == "bd":
        graph.disconnect(paths, link.bd, (paths, 1))
        graph.connect(paths, ambc.bd_modulator(CARRIER, message="other", loop=True), (paths, 1))
    else:
        graph.connect((paths, 1), other := ambc.receiver(CARRIER))
        link.packets, link.slots = store(graph, other, "packets"), store(graph, other, "slots")
    graph.unlock()
    wait_until(lambda: part != "bd" or link.packets(-1)[0][1].tobytes() == b"other")
    assert_goes_on(link, 120, 60)
    graph.stop()
    graph.wait()


@pytest.mark.parametrize("split", [False, True])
def test_a_second_run_after_rewinding_gives_the_same_packets(split):
    graph, source = gr.top_block(), blocks.vector_source_c(disturb(reflect(CARRIER, ambient(CARRIER, 20))[0]))
    receiver = ambc.em_detector(64) if split else ambc.receiver(CARRIER)
    graph.connect(source, *[ambc.ofdm_frontend(CARRIER)] * split, receiver)
    packets = store(graph, receiver, "packets")
    graph.run()
    first = [record for record, _ in packets()]
    source.rewind()
    graph.run()
    assert [record for record, _ in packets()] == first * 2 != []


def test_our_own_sources_start_over_once_they_have_ended():
    link = simulated(slots=12, rate=1e9, loop=False)
    for _ in range(3):
        link.graph.run()
    assert [payload.tobytes() for _, payload in link.packets()] == [b"hello"] * 3


@pytest.mark.parametrize("interrupt", [lock, restart])
def test_the_papers_model_goes_on(interrupt):
    graph, detector = gr.top_block(), ambc.em_detector()
    graph.connect(ambc.paper_source(snr_db=20), blocks.throttle(8 * 32, 1e5), detector)
    slots = store(graph, detector, "slots")
    graph.start()
    wait_until(slots.count)
    interrupt(graph)
    before = slots.count()
    wait_until(lambda: slots.count() > before + 50)
    graph.stop()
    graph.wait()
    assert np.mean([record["backscatter"] for record, _ in slots(before)]) > 0.9


@pytest.mark.parametrize("split", [False, True])
def test_a_setter_takes_effect_or_raises_and_changes_nothing(split):
    link = simulated(split=split)
    link.graph.start()
    assert_goes_on(link)
    Path("broken.py").write_text("def detect(symbols, channel):\n    return 1 / 0\n")
    refused = [
        (None, "exhaustive"),
        ("camf", "energy"),
        ("fsk", None),
        (None, "known-channel"),
        (None, "broken.py:detect"),
    ]
    for scheme, detector in refused + [("switch", None), ("prefix", None)] * split:
        with pytest.raises(ambc.BadInput):
            link.receiver.set_detector(scheme, detector)
        assert_goes_on(link, 12, 0)
    for scheme in list(SCHEMES)[::-1][2 * split :]:
        link.receiver.set_detector(scheme, None)
        time.sleep(0.05)
    if not split:  # slots that were taken in under an earlier scheme may still be on their way
        taken = link.receiver._reception.intake.samples
        wait_until(lambda: link.slots(-1)[0][0]["start"] >= taken)
    assert_goes_on(link)
    link.graph.stop()
    link.graph.wait()


def test_the_prefix_scheme_can_be_chosen_while_running():
    link = simulated(ambc.Generic(prefix=16), scheme="prefix")
    link.paths.set_reflection_db(-5)
    link.graph.start()
    wait_until(link.slots.count)
    link.receiver.set_detector("prefix", None)
    wait_until(link.packets.count)
    link.graph.stop()
    link.graph.wait()


DROPPING = """
import os, sys, time
sys.path[:0] = sys.argv[1:]
from qa_lifecycle import simulated
for count in range(30):
    simulated(slots=3, rate=1e9).graph.run()
    if count in (9, 29):
        time.sleep(0.3)  # a thread that has been joined is still listed for a moment
        print(len(os.listdir("/proc/self/task")), int(open("/proc/self/statm").read().split()[1]) * 4096)
"""


@pytest.mark.long
def test_dropped_flowgraphs_leave_no_memory_and_no_threads():
    here = Path(__file__).parent
    result = finished("-c", DROPPING, here, here.parent, program=[sys.executable])
    (threads, memory), (later_threads, later_memory) = (map(int, line.split()) for line in result.stdout.splitlines())
    assert later_threads <= threads
    assert later_memory - memory < 33e6  # what one flowgraph holds


def test_a_flowgraph_that_is_dropped_while_it_runs_stops():
    threads, link = threading.active_count(), simulated()
    link.graph.start()
    wait_until(link.packets.count)
    packets = link.packets
    del link
    gc.collect()
    count = packets.count()
    time.sleep(0.1)
    assert packets.count() == count
    assert not [each for each in threading.enumerate()[threads:] if each.name.startswith("ambc")]


def test_blocks_within_a_users_own_hierarchical_block_need_no_reference():
    def wrapped():
        outer = gr.hier_block2("mine", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        outer.connect(outer, receiver := ambc.receiver(CARRIER))
        kept.append(store(outer, receiver, "packets"))
        return outer

    graph, kept = gr.top_block(), []
    graph.connect(blocks.vector_source_c(reflect(CARRIER, ambient(CARRIER, 8))[0]), wrapped())
    gc.collect()
    graph.run()
    assert kept[0].count() > 0
