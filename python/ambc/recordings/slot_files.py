"""``ambc rx --slots``: FFT'd slots in a file for NumPy or MATLAB. docs/python.md lists its arrays.

Both formats need an array's size ahead of its values, so each array waits in a temporary file until the end.
"""

import contextlib
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..core.errors import BadInput
from ..core.maths import decibels
from ..core.notices import notify_once
from ..core.outputs import whole_file
from ..core.slot import SLOT_FACTS, Layout, Slots, bounds_of
from ..core.timeline import Timeline
from ..simulation.scoreboard import NEARBY
from ..tracking.readout import Readout

VERSION = 1
_PIECE = 1 << 22  # bytes


class _Spool:
    """An array that grows along its first axis."""

    def __init__(self, file: IO[bytes], like: np.ndarray) -> None:
        self.file = file
        self.dtype = like.dtype
        self.shape = (0, *like.shape[1:])

    def add(self, rows: np.ndarray) -> None:
        self.file.write(rows.tobytes())
        self.shape = (self.shape[0] + len(rows), *self.shape[1:])

    def pieces(self) -> Iterator[np.ndarray]:
        self.file.seek(0)
        return (np.frombuffer(each, self.dtype) for each in iter(lambda: self.file.read(_PIECE), b""))


class SlotFile:
    """Gathers the slots that have the first one's subcarriers."""

    def __init__(self, timeline: Timeline, truth: dict[int, str], folder: Path, stack: contextlib.ExitStack) -> None:
        self._timeline = timeline
        self._truth = truth
        self._true_starts = np.array(sorted(truth))
        self._undecided: set[int] = set()  # the starts of the stored slots whose bits are still to come
        self._folder = folder
        self._stack = stack
        self.arrays: dict[str, _Spool] = {}
        self._layout: Layout | None = None
        self._append(version=np.array([VERSION]), sample_rate=np.array([float(timeline.rate)]))

    def add(self, slots: Slots) -> None:
        if self._layout is None:
            layout = self._layout = slots.layout
            self._append(frequencies=layout.frequencies, delays=np.array(layout.delays), pilots=layout.pilots)
            self._antennas = slots.channel.shape[1]
            self._append(antennas=np.array([self._antennas]))
        if slots.layout != self._layout or slots.channel.shape[1] != self._antennas:
            return notify_once("warning: the carrier's subcarriers changed; --slots keeps only slots like the first")
        earlier = self.arrays["symbols"].shape[0] if "symbols" in self.arrays else 0
        facts = slots.facts
        width = slots.channel.shape[1] * slots.channel.shape[2]
        self._append(symbols=slots.symbols.reshape(-1, width), channel=slots.channel.reshape(-1, width))
        self._append(first_symbol=earlier + slots.bounds[:-1], symbol_count=np.diff(slots.bounds))
        self._append(**{name: facts[name] for name in ("start", "noise_power", "channel_error", "point_bits")})
        self._append(cfo_hz=facts["cfo"] * self._timeline.rate)
        self._append(time_s=np.array([self._timeline.seconds(each) for each in facts["start"].tolist()], float))
        self._undecided.update(facts["start"].tolist())

    def add_decisions(self, readout: Readout) -> None:
        """Store the first BD's bits in those slots that were stored."""
        starts = readout.facts["start"].tolist()
        is_stored = np.array([start in self._undecided for start in starts], bool)
        self._undecided.difference_update(starts)
        counts = np.diff(readout.bounds)
        llr = np.where(readout.has_bits[:, 0].repeat(counts), readout.llr[0], 0)[is_stored.repeat(counts)]
        counts = counts[is_stored]
        self._append_bits(readout.present[is_stored, 0], decibels(readout.reflection[is_stored, 0]), counts, llr)
        if self._truth:
            rows = map(self._true_bits, readout.facts["start"][is_stored].tolist(), counts.tolist())
            self._append(true_bits=np.concatenate([np.zeros(0, np.int8), *rows]))

    def _append_bits(self, present: np.ndarray, levels_db: np.ndarray, counts: np.ndarray, llr: np.ndarray) -> None:
        earlier = self.arrays["llr"].shape[0] if "llr" in self.arrays else 0
        self._append(backscatter=present.astype(np.uint8), reflection_db=levels_db.astype(float))
        self._append(first_bit=earlier + bounds_of(counts)[:-1], bit_count=counts.astype(np.int64))
        self._append(llr=llr.astype(np.float32), bits=(llr < 0).astype(np.uint8))

    def _true_bits(self, start: int, count: int) -> np.ndarray:
        """Return a slot's bits as they were sent, and -1 for any that the recording does not give."""
        bits = np.full(count, -1, np.int8)
        nearest = self._true_starts.take(np.searchsorted(self._true_starts, start - NEARBY), mode="clip")
        if abs(nearest - start) <= NEARBY:
            known = np.frombuffer(self._truth[nearest][:count].encode(), np.uint8) - ord("0")
            bits[: len(known)] = known
        return bits

    def end(self) -> None:
        """See that every array is there, if only empty."""
        self._append_bits(*np.zeros((4, 0)))
        if self._layout is None:
            nothing = np.zeros((0, 1, 1), np.complex64)
            layout = Layout.plain(1, range(1))
            self.add(Slots(layout, nothing, np.zeros(0), np.zeros(1, int), nothing, np.zeros(0, SLOT_FACTS)))

    def _append(self, **arrays: np.ndarray) -> None:
        for name, rows in arrays.items():
            if name not in self.arrays:
                self.arrays[name] = _Spool(self._stack.enter_context(tempfile.TemporaryFile(dir=self._folder)), rows)  # noqa: SIM115
            self.arrays[name].add(rows)


def _write_npz(file: IO[bytes], arrays: dict[str, _Spool]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                member.writelines(piece.tobytes() for piece in array.pieces())


def _write_mat(file: IO[bytes], arrays: dict[str, _Spool]) -> None:
    """Write a level 4 MAT-file, which has no limit of 2 GB. MATLAB's arrays run by columns, so rows become columns."""
    for name, array in arrays.items():
        is_complex = array.dtype.kind == "c"
        columns, rows = (*array.shape, 1)[:2]
        kind, stored = (10, "<f4") if is_complex else (0, "<f8")
        file.write(struct.pack("<5i", kind, rows, columns, is_complex, len(name) + 1) + name.encode() + b"\0")
        for part in (np.real, np.imag)[: 1 + is_complex]:
            file.writelines(part(piece).astype(stored).tobytes() for piece in array.pieces())


_WRITERS = {".npz": _write_npz, ".mat": _write_mat}


def check_slot_file(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise BadInput(f"{path}: end the name for --slots in .npz, for NumPy, or .mat, for MATLAB")


@contextlib.contextmanager
def storing_slots(path: Path, timeline: Timeline, truth: dict[int, str]) -> Iterator[SlotFile]:
    with contextlib.ExitStack() as stack:
        yield (slots := SlotFile(timeline, truth, path.parent, stack))
        slots.end()
        with whole_file(path) as file:
            _WRITERS[path.suffix.lower()](file, slots.arrays)
