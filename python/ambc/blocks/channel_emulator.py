"""The ``channel_emulator`` block."""

from functools import partial

import numpy as np

from ..carriers import Carrier, as_carrier
from ..reception.warm import warm_channel
from ..simulation.channel import Taps
from ..simulation.scene import Each, Scene
from .hier_block import HierBlock
from .messages import pdu
from .stream_block import SAMPLE, StreamBlock


class channel_emulator(HierBlock):
    """The paths between a carrier's transmitter, its BDs and a receiver.

    Inputs: the ambient signal, then each BD's reflection. Outputs: what each BD hears, then what each
    antenna of the receiver hears. The ``truth`` port tells a ``link_monitor`` the first BD's channel.

    Args:
        snr_db: at the receiver: a direct path of unit power over the noise in the whole sample rate.
        reflection_db: the BD path's mean power over the direct path's, as the paper's alpha^2: a matched
            filter gains up to about 3 dB on top. One value, or one for each BD.
        phase_rad: of the path from the BD to the receiver; likewise.
        direct_taps: H, as a list of taps or a number of Rayleigh taps.
        incoming_taps: G, from the transmitter to a BD; likewise.
        fading: "held" draws Rayleigh taps once, with exactly unit power; "slot" draws anew for each slot.
        doppler_hz: above 0, Rayleigh taps move smoothly instead.
        cfo_hz: the receiver's frequency offset.
        clock_ppm: the error of its sample clock.
        linewidth_hz: its phase noise, as the width of a tone.
        bd_snr_db: at each BD.
    """

    def __init__(
        self,
        carrier: Carrier | str = "generic",
        *,
        snr_db: float = 20.0,
        reflection_db: Each = -10.0,
        phase_rad: Each = 1.0,
        direct_taps: Taps = 4,
        incoming_taps: Taps = 4,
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
        self._scene = Scene(
            as_carrier(carrier),
            snr_db=snr_db,
            reflection_db=reflection_db,
            phase_rad=phase_rad,
            direct_taps=direct_taps,
            incoming_taps=incoming_taps,
            fading=fading,
            doppler_hz=doppler_hz,
            cfo_hz=cfo_hz,
            clock_ppm=clock_ppm,
            linewidth_hz=linewidth_hz,
            bd_snr_db=bd_snr_db,
            devices=devices,
            antennas=antennas,
            seed=seed,
        )
        self._reflection_db, self._phase_rad = reflection_db, phase_rad
        warm_channel()
        inputs = [SAMPLE] * (1 + devices)
        super().__init__("channel_emulator", inputs, [SAMPLE] * (devices + antennas))
        for device in range(devices):
            incoming = StreamBlock("path_to_bd", [SAMPLE], [SAMPLE], partial(self._to_device, device))
            incoming.wire(self, [(self, 0)])
            self._lead_out(incoming, device)
        # A BD answers only once it has heard a whole slot, so the direct path must be able to run ahead.
        self._mixer = StreamBlock(
            "paths_to_receiver", inputs, [SAMPLE] * antennas, self._mix, self._scene.flush, in_step=False
        )
        self._mixer.wire(self, [(self, port) for port in range(len(inputs))])
        self._mixer.offer(self, "truth")
        for antenna in range(antennas):
            self._lead_out((self._mixer, antenna), devices + antenna)

    def set_snr_db(self, snr_db: float) -> None:
        self._scene.set_snr_db(snr_db)

    def set_reflection_db(self, reflection_db: Each) -> None:
        self._scene.set_reflection(reflection_db, self._phase_rad)
        self._reflection_db = reflection_db

    def set_phase_rad(self, phase_rad: Each) -> None:
        self._scene.set_reflection(self._reflection_db, phase_rad)
        self._phase_rad = phase_rad

    def set_cfo_hz(self, cfo_hz: float) -> None:
        self._scene.set_cfo_hz(cfo_hz)

    def _to_device(self, device: int, ambient: np.ndarray) -> list[np.ndarray]:
        return [self._scene.at_device(device, ambient)]

    def _mix(self, *streams: np.ndarray) -> list[np.ndarray]:
        heard = self._scene.at_receiver(*streams)
        if self._mixer.is_heard("truth"):
            for start, taps in self._scene.backscatter_paths():
                self._mixer.publish("truth", pdu({"type": "path", "start": start}, taps))
        return heard
