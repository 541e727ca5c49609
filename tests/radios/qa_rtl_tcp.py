"""An RTL-SDR behind rtl_tcp, against a server on loopback that follows that program's source."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import contextlib
import socket
import struct
import threading

import numpy as np
import pytest
from gnuradio.ambc import Generic
from support import ambient, free_port, reflect

GREETING = b"RTL0" + struct.pack(">II", 5, 29)
TUNED = ("--frequency", "915M", "--rate", "2M")


@contextlib.contextmanager
def server(greeting=GREETING):
    """Yield its address, and the commands that it gets. It sends old samples first, and cuts I from Q."""
    mixed = reflect(Generic(), ambient(Generic(), 45))[0]
    samples = np.round(127.5 + 20 * mixed.view(np.float32)).astype(np.uint8).tobytes()
    commands = {}

    def serve():
        with listening.accept()[0] as client, contextlib.suppress(OSError):
            client.sendall(greeting + bytes(1 << 16))
            commands.update(struct.iter_unpack(">BI", client.recv(25, socket.MSG_WAITALL)))
            client.sendall(bytes(7 << 16))
            for at in range(0, len(samples), 1001):
                client.sendall(samples[at : at + 1001])
            client.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as listening:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"rtl_tcp:127.0.0.1:{listening.getsockname()[1]}", commands
        thread.join()


def test_packets_arrive_and_the_server_is_tuned_with_agc_off(command):
    with server() as (address, commands):
        result = command("rx", address, *TUNED, "--gain", 20.7, "--seconds", 0.05, "--json")
    assert {each["payload"] for each in result.packets} == {b"hi".hex()}
    assert not result.summary["clipping"]
    assert commands == {1: 915_000_000, 2: 2_000_000, 3: 1, 4: 207, 8: 0}
    assert "R820T" in result.err


@pytest.mark.parametrize(
    ("tuner", "gain", "tenths"), [(5, ("--gain", 30), 297), (1, (), 290), (1, ("--gain", 40), 420), (2, (), 192)]
)
def test_a_tuner_is_sent_one_of_its_own_steps(command, tuner, gain, tenths):
    with server(b"RTL0" + struct.pack(">II", tuner, 0)) as (address, commands):
        result = command("rx", address, *TUNED, *gain, "--seconds", 0.001)
    assert (commands[4], f"TUNER {tenths / 10:g} dB" in result.err) == (tenths, True)


@pytest.mark.parametrize("frequency", ["10M", "2140M"])
def test_a_frequency_outside_its_tuners_range_is_refused(refused, frequency):
    with server() as (address, _):
        assert "R820T must be from 24000000 to 1764000000" in refused("rx", address, "--frequency", frequency)


def test_another_kind_of_server_and_none_at_all_are_named(command):
    with server(b"HTTP/1.1 400 Bad Request") as (address, _):
        assert "no rtl_tcp server answers" in command("rx", address, *TUNED).err
    result = command("rx", f"rtl_tcp:{free_port()}", *TUNED)
    assert (result.status, "is rtl_tcp running" in result.err) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("rx", "rtl_tcp:127.0.0.1:99999", *TUNED), "rtl_tcp:HOST:PORT"),
        (("rx", "rtl_tcp:9", "--frequency", "2.4G"), "--frequency"),
        (("tx", "rtl_tcp:9", *TUNED), "cannot transmit"),
    ],
)
def test_what_it_cannot_do_is_refused_before_it_connects(refused, arguments, cause):
    assert cause in refused(*arguments)
