"""What the ``receiver`` and ``protocol_receiver`` blocks share."""

import threading
from collections import deque
from typing import Any

import numpy as np

from ..core.timeline import Stamps
from ..protocols.rates import listed
from ..reception.base import ReceivePath, Results
from ..reception.listener import Listener
from ..reception.watching import Watcher
from ..recordings.source import Gap
from .hier_block import Adjustable
from .messages import announce, view_pdu
from .radio_tags import Breaks, rate_to_follow
from .stream_block import NUMBER, SAMPLE, tags_of


class Receiving(Adjustable):
    """Samples in; PDUs and soft chips out. It follows its settings, and the tags of a radio or a recording."""

    _input_bytes = 1 << 25  # a fifth of a second at 20 MS/s; when it falls behind, long batches help it catch up

    def __init__(self, name: str, settings: dict[str, Any], *ports: str) -> None:
        self._settings = settings
        self._given_rate = settings["sample_rate"]
        self._lock = threading.Lock()
        self._reception = self._make_reception(**settings)
        super().__init__(name, [SAMPLE] * settings["antennas"], [NUMBER])
        self._stream = self._fill(*ports, "view")

    def _make_reception(self, **settings: Any) -> ReceivePath:
        raise NotImplementedError

    def _apply(self, settings: dict[str, Any], changed: set[str]) -> None:
        self._reception = self._make_reception(**settings)

    def _begin(self) -> None:
        with self._lock:
            self._reception = self._make_reception(**self._settings)
        self._breaks = Breaks(Stamps(self._reception.intake.rate, may_run_double=self._settings.get("live", False)))
        self._chips: deque[np.ndarray] = deque()
        self._unlocked_at = 0
        self._listen()

    def _listen(self) -> None:
        self._listener = Listener(self._reception, self._deliver)
        self._watcher = Watcher(self._listener.reception)
        if self._breaks.position:
            self._listener.skip(self._breaks.position)

    def _resume(self) -> None:
        self._unlocked_at = self._breaks.position

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        tags = tags_of(self._stream, len(inputs[0]))
        if rate := rate_to_follow(self._stream, tags, self._given_rate):
            self._change(sample_rate=rate)
            self._breaks.stamps = Stamps(rate)
        if self._listener.reception is not self._reception:
            self._listener.flush()
            self._listener.rest()
            self._listen()
        samples = np.stack(inputs) if len(inputs) > 1 else inputs[0][None]
        for item in self._breaks.split(samples, tags):
            if isinstance(item, Gap):
                self._listener.skip(item.lost, item.frequency is not None)
            else:
                self._listener.push(item)
        if self._stream.is_heard("view"):
            self._watcher.hear(inputs[0])
            if self._watcher.is_due:
                self._show()
        return self._new_chips()

    def _flush(self) -> list[np.ndarray]:
        self._listener.flush()
        if self._stream.is_heard("view"):
            self._show()
        return self._new_chips()

    def _rest(self) -> None:
        self._listener.rest()

    def _new_chips(self) -> list[np.ndarray]:
        return [np.concatenate([np.zeros(0, NUMBER), *(self._chips.popleft() for _ in range(len(self._chips)))])]

    def _show(self) -> None:
        self._stream.publish("view", view_pdu(self._watcher.view_state(self._breaks.counts)))

    def _deliver(self, heard: Results) -> None:
        intake = self._listener.reception.intake
        self._stream.warn_once(intake.stream.notices)
        if self._stream.is_heard("view"):
            self._watcher.add(heard)
        shifts = listed(self._settings.get("shift"))
        self._chips.extend(
            each.values for each in heard.chips if len(shifts) < 2 or np.isclose(each.shift_hz, shifts[0])
        )
        announce(self._stream, heard, intake.rate, self._unlocked_at)
