"""Samples and JSON over ZMQ, with the stock blocks, on loopback."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import json

import numpy as np
import pytest
import zmq
from gnuradio import blocks, gr, zeromq
from gnuradio.ambc import Generic
from gnuradio.ambc.core.sockets import endpoint
from support import ambient, finished, free_port, read, reflect, running, wait_until


def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.mark.parametrize("sink", [zeromq.pub_sink, zeromq.push_sink])
def test_rx_reads_a_stock_sink(command, sink):
    graph, where = gr.top_block(), address()
    graph.connect(
        blocks.vector_source_c(reflect(Generic(), ambient(Generic(), 9))[0], True),
        blocks.throttle(8, 1e6),
        sink(8, 1, where, 100, False, 64),
    )
    graph.start()
    result = command("rx", f"zmq:{where}", "--rate", "1M", "--packets", 3, "--json")
    graph.stop()
    graph.wait()
    assert {each["payload"] for each in result.packets} == {"6869"}


def test_a_stock_source_gets_every_sample_that_tx_pushes(command):
    graph, where, sink = gr.top_block(), address(), blocks.vector_sink_c()
    graph.connect(zeromq.pull_source(8, 1, where, 100, False, 64), sink)
    graph.start()
    assert finished("tx", f"zmq:{where}", "--push", "--seconds", 0.005, "--message", "hi").returncode == 0
    wait_until(lambda: sink.nitems_read(0) == 100_000)
    graph.stop()
    graph.wait()
    command("tx", "a.cf32", "--seconds", 0.005, "--message", "hi")
    np.testing.assert_array_equal(sink.data(), read("a.cf32"))


def test_malformed_messages_are_counted_and_packets_and_status_are_published():
    samples_at, records_at, kinds = address(), free_port(), set()
    samples = reflect(Generic(), ambient(Generic(), 9))[0]
    with zmq.Context() as context, context.socket(zmq.PUB) as sender, context.socket(zmq.SUB) as subscriber:
        sender.linger = 0
        sender.bind(samples_at)
        subscriber.connect(f"tcp://127.0.0.1:{records_at}")
        subscriber.subscribe("")
        with running("rx", f"zmq:{samples_at}", "--json", "--publish", records_at) as process:
            while not {"packet", "status"} <= kinds and process.poll() is None:
                sender.send(b"odd")
                sender.send(samples)
                while subscriber.poll(50):
                    kinds.add(subscriber.recv_json()["type"])
            process.terminate()
            assert json.loads(process.communicate()[0].splitlines()[-1])["malformed_messages"] > 0


@pytest.mark.parametrize(
    ("typed", "bound"), [("5556", "127.0.0.1"), ("zmq:tcp://:5556", "127.0.0.1"), ("tcp://*:5556", "*")]
)
def test_binds_are_to_loopback_unless_a_host_is_named(typed, bound):
    assert endpoint(typed) == f"tcp://{bound}:5556"
