"""The ``channel_emulator`` block."""

from functools import partial
from typing import Any

import numpy as np

from ..carriers import Signal, as_carrier
from ..reception.warm import warm_channel
from ..simulation.channels.channel import Link
from ..simulation.scene import Each, Scene
from .hier_block import HierBlock
from .messages import pdu
from .stream_block import SAMPLE, StreamBlock, Worker, large_copy


class channel_emulator(HierBlock):
    """The paths between a carrier's transmitter, its BDs and a receiver.

    Inputs: the ambient signal, then each BD's reflection. Outputs: what each BD hears, then what each
    antenna of the receiver hears. The ``truth`` port tells a ``link_monitor`` the first BD's channel.

    Args:
        snr_db: at the receiver: a direct path of unit power over the noise in the whole sample rate.
        reflection_db: the BD path's mean power over the direct path's, as the paper's alpha^2: a matched
            filter gains up to about 3 dB on top. One value, or one for each BD.
        phase_rad: of the path from the BD to the receiver; likewise.
        direct_taps: H: a number of Rayleigh taps, a list of taps, a profile such as "tdl-a", or a ``Channel``.
        incoming_taps: G, from the transmitter to a BD; likewise.
        outgoing_taps: from a BD to the receiver; likewise. None leaves only ``phase_rad``.
        fading: "held" draws the channels once, with exactly unit power; "slot" draws anew for each slot.
            Taps that are given then fade too, each with its own mean power.
        doppler_hz: above 0, the channels move smoothly instead. A ``Channel`` may have a speed of its own.
        cfo_hz: the receiver's frequency offset.
        clock_ppm: the error of its sample clock.
        linewidth_hz: its phase noise, as the width of a tone.
        bd_snr_db: at each BD.
    """

    _lead = 1 << 24  # a BD answers only once it has heard a whole slot, so the direct path must be able to run ahead

    def __init__(
        self,
        carrier: Signal | str = "generic",
        *,
        snr_db: float = 20.0,
        reflection_db: Each = -10.0,
        phase_rad: Each = 1.0,
        direct_taps: Link = 4,
        incoming_taps: Link = 4,
        outgoing_taps: Link | None = None,
        fading: str = "held",
        doppler_hz: float = 0.0,
        cfo_hz: float = 0.0,
        clock_ppm: float = 0.0,
        linewidth_hz: float = 0.0,
        bd_snr_db: float = 40.0,
        devices: int = 1,
        antennas: int = 1,
        seed: int = 0,
    ) -> None:
        self._settings: dict[str, Any] = {
            "snr_db": snr_db,
            "reflection_db": reflection_db,
            "phase_rad": phase_rad,
            "cfo_hz": cfo_hz,
            "doppler_hz": doppler_hz,
        }
        self._make_scene = partial(
            Scene,
            as_carrier(carrier),
            direct_taps=direct_taps,
            incoming_taps=incoming_taps,
            outgoing_taps=outgoing_taps,
            fading=fading,
            clock_ppm=clock_ppm,
            linewidth_hz=linewidth_hz,
            bd_snr_db=bd_snr_db,
            devices=devices,
            antennas=antennas,
            seed=seed,
        )
        self._scene = self._make_scene(**self._settings)
        super().__init__("channel_emulator", [SAMPLE] * (1 + devices), [SAMPLE] * (devices + antennas))
        warm_channel()
        # One copy feeds every path, so that they stay in step even if the source is exchanged.
        self.connect((self, 0), ambient := large_copy(SAMPLE))
        self._paths = _PathsToDevices(self)
        self._incoming = StreamBlock("paths_to_bds", [SAMPLE], [SAMPLE] * devices, self._paths)
        self._incoming.wire(self, [ambient], copies=[ambient])
        self._mixer = StreamBlock("paths_to_receiver", self._inputs, [SAMPLE] * antennas, self)
        self._mixer.wire(self, [ambient, *((self, 1 + device) for device in range(devices))])
        self._mixer.offer(self, "truth")
        for device in range(devices):
            self._lead_out((self._incoming, device), device)
        for antenna in range(antennas):
            self._lead_out((self._mixer, antenna), devices + antenna)

    def set_snr_db(self, snr_db: float) -> None:
        self._scene.set_snr_db(snr_db)
        self._settings["snr_db"] = snr_db

    def set_reflection_db(self, reflection_db: Each) -> None:
        self._scene.set_reflection(reflection_db, self._settings["phase_rad"])
        self._settings["reflection_db"] = reflection_db

    def set_phase_rad(self, phase_rad: Each) -> None:
        self._scene.set_reflection(self._settings["reflection_db"], phase_rad)
        self._settings["phase_rad"] = phase_rad

    def set_cfo_hz(self, cfo_hz: float) -> None:
        self._scene.set_cfo_hz(cfo_hz)
        self._settings["cfo_hz"] = cfo_hz

    def set_doppler_hz(self, doppler_hz: float) -> None:
        self._scene.set_doppler_hz(doppler_hz)
        self._settings["doppler_hz"] = doppler_hz

    def _begin(self) -> None:
        self._scene = self._make_scene(**self._settings)
        self._paths.is_closed = False

    def _resume(self) -> None:
        self._begin()  # the direct path and the reflections have lost different amounts, so both start afresh

    def _is_polling(self) -> bool:
        return True  # the scheduler can wait for samples on all inputs, but not on any one of them

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        heard = self._scene.at_receiver(*inputs)
        if self._mixer.is_heard("truth"):
            for start, taps in self._scene.backscatter_paths():
                self._mixer.publish("truth", pdu({"type": "path", "start": start}, taps))
        return heard

    def _flush(self) -> list[np.ndarray]:
        return self._scene.flush()


class _PathsToDevices(Worker):
    """The emulator's first half. At a start or an unlock it is closed, until the second half has made the channels."""

    def __init__(self, emulator: channel_emulator) -> None:
        self._emulator = emulator
        self.is_closed = True

    def _rest(self) -> None:
        self.is_closed = True

    def _is_held(self) -> bool:
        return self.is_closed

    def _push(self, *inputs: np.ndarray) -> list[np.ndarray]:
        return self._emulator._scene.at_devices(inputs[0])

    def _flush(self) -> list[np.ndarray]:
        return self._emulator._scene.flush_devices()
