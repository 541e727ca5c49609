"""PDUs to and from Python values."""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..core.bits import digits_of
from ..core.timeline import Timeline
from ..link.reassembler import NOTES, Packet
from ..protocols.frames import Heard
from ..reception.base import Results
from ..reception.records import Record, frame_record, packet_record, slot_records
from ..reception.watching import ViewState
from .fields import in_fields
from .stream_block import StreamBlock

_VECTORS: dict[str, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]] = {
    "uint8": (pmt.is_u8vector, pmt.init_u8vector, pmt.u8vector_elements),
    "float32": (pmt.is_f32vector, pmt.init_f32vector, pmt.f32vector_elements),
    "float64": (pmt.is_f64vector, pmt.init_f64vector, pmt.f64vector_elements),
    "complex64": (pmt.is_c32vector, pmt.init_c32vector, pmt.c32vector_elements),
}
_SCALARS: dict[type, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]] = {
    bool: (pmt.is_bool, pmt.from_bool, pmt.to_bool),
    int: (pmt.is_integer, pmt.from_long, pmt.to_long),
    float: (pmt.is_real, pmt.from_double, pmt.to_double),
    str: (pmt.is_symbol, pmt.intern, pmt.symbol_to_string),
}
_symbol = functools.cache(pmt.intern)  # of a record's few keys


def to_pmt(value: Any) -> Any:
    """Convert a record, a number, a name, an array or a list. Several times faster than ``pmt.to_pmt``."""
    if value is None:
        return pmt.PMT_NIL
    if isinstance(value, list):
        return pmt.make_tuple(*map(to_pmt, value))
    if isinstance(value, dict):
        record = pmt.make_dict()
        for key, each in reversed(value.items()):
            record = pmt.dcons(pmt.cons(_symbol(key), to_pmt(each)), record)
        return record
    if isinstance(value, np.ndarray):
        return _VECTORS[value.dtype.name][1](value.size, value.ravel().tolist())
    return _SCALARS[type(value)][1](value) if type(value) in _SCALARS else value


def from_pmt(value: Any) -> Any:
    """Convert a number, a name, a vector, or a tuple of records. Anything else stays as it is."""
    for is_kind, _, convert in _SCALARS.values():
        if is_kind(value):
            return convert(value)
    for dtype, (is_kind, _, convert) in _VECTORS.items():
        if is_kind(value):
            return np.array(convert(value), dtype)
    if pmt.is_tuple(value):
        return [record_of(pmt.tuple_ref(value, i)) for i in range(pmt.length(value))]
    return None if pmt.is_null(value) else value


def record_of(items: Any) -> Record:
    record = {}
    while pmt.is_pair(items) and pmt.is_pair(item := pmt.car(items)):
        record[str(pmt.car(item))] = from_pmt(pmt.cdr(item))
        items = pmt.cdr(items)
    return record


def pdu(record: Record, vector: np.ndarray) -> Any:
    return pmt.cons(to_pmt(record), to_pmt(vector))


def open_pdu(message: Any) -> tuple[Record, np.ndarray]:
    """Return a PDU's metadata and vector, or raise ValueError. Text, as stock blocks send it, is taken as its bytes."""
    metadata, content = (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (pmt.PMT_NIL, message)
    vector = from_pmt(content)
    if isinstance(vector, str):
        vector = np.frombuffer(vector.encode(), np.uint8)
    if not isinstance(vector, np.ndarray):
        raise ValueError("it is no PDU and no text")
    return record_of(metadata), vector


def bytes_of(vector: np.ndarray) -> bytes:
    if vector.dtype != np.uint8:
        raise ValueError(f"it holds {vector.dtype.name}, not bytes")
    return vector.tobytes()


def packet_pdu(packet: Packet, rate: float | None) -> Any:
    """Without a rate, nothing is known of the packet's slots, and their figures are left out."""
    record = packet_record(packet, Timeline(rate or 1.0))
    for name in () if rate else (*NOTES, "time_s"):
        del record[name]
    del record["payload"]  # a pmt symbol is never freed, so what varies goes in the vector
    return pdu(record, np.frombuffer(packet.payload, np.uint8))


def frame_pdu(frame: Heard, rate: float) -> Any:
    record = {key: value for key, value in frame_record(frame, Timeline(rate)).items() if value is not None}
    del record["payload"]
    record["bit_count"] = len(record.pop("bits"))
    return pdu(record, np.packbits(frame.bits))


def whole_record(record: Record, vector: np.ndarray) -> Record:
    """The way back: return a packet's or a frame's record, as ``ambc rx`` prints it."""
    payload = bytes_of(vector).hex()
    if record.get("type") != "frame":
        return {**record, "type": "packet", "payload": payload}
    bits = digits_of(np.unpackbits(vector)[: record.pop("bit_count")])
    return {"crc": None, "reflection_db": None, "phase_rad": None, **record, "bits": bits, "payload": payload}


def view_pdu(state: ViewState) -> Any:
    arrays = {name: np.asarray(each, float) for name, each in vars(state).items() if name != "status"}
    shapes = {name: each.shape for name, each in arrays.items()}
    status = state.status | {"words": in_fields(state.status["words"]), "shapes": shapes}
    return pdu(arrays, np.frombuffer(json.dumps(status).encode(), np.uint8))


def view_of(record: Record, vector: np.ndarray) -> ViewState:
    status = json.loads(bytes_of(vector))
    return ViewState(status, **{name: record[name].reshape(shape) for name, shape in status.pop("shapes").items()})


def announce(block: StreamBlock, heard: Results, rate: float, unlocked_at: int = 0) -> None:
    """Publish on a block's ``slots``, ``packets`` and ``frames``. A simulation's truth counts from ``unlocked_at``."""
    if block.is_heard("slots"):
        for readout in heard.readouts:
            for record, llr, response in slot_records(readout, Timeline(rate)):
                del record["bits"]
                record |= {"unlocked_at": unlocked_at} if unlocked_at else {}
                block.publish("slots", pdu({**record, "response": response.astype(np.complex64)}, llr))
    for packet in heard.packets if block.is_heard("packets") else ():
        block.publish("packets", packet_pdu(packet, rate))
    for frame in heard.frames:
        if frame.crc is not False:
            block.publish("frames", frame_pdu(frame, rate))


def accept(block: Any, port: str, handle: Callable[[Record, np.ndarray], None], within: Any = None) -> None:
    """Give a block a message input. What its handler cannot use is dropped and counted, so that the flowgraph goes on.

    Args:
        within: the hierarchical block around it, which gets the same input and keeps the count.
    """
    owner = block if within is None else within

    def receive(message: Any) -> None:
        try:
            handle(*open_pdu(message))
        except (ValueError, KeyError, TypeError, OSError) as error:
            owner.dropped = getattr(owner, "dropped", 0) + 1
            if owner.dropped.bit_count() == 1:
                block._log("warn", f"dropped a message on {port} ({owner.dropped} so far): {error}")

    receive.__name__ = f"_on_{port}"  # GNU Radio looks a handler up on the block, by its name
    setattr(block, receive.__name__, receive)
    block.message_port_register_in(pmt.intern(port))
    block.set_msg_handler(pmt.intern(port), receive)
    if within is not None:
        within.message_port_register_hier_in(port)
        within.msg_connect(within, port, block, port)


def accept_payloads(graph: Any, block: StreamBlock, send: Callable[[bytes], None]) -> None:
    """Give a block the input ``pdus``."""

    def queue(_: Record, vector: np.ndarray) -> None:
        if not len(vector):
            raise ValueError("it is empty")
        send(bytes_of(vector))

    accept(block, "pdus", queue, within=graph)
