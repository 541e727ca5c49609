"""Start-up time and memory, of ``ambc rx`` as a process of its own."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from .bench_detectors import best_seconds

_RX = [
    sys.executable,
    "-m",
    __name__.rsplit(".", 2)[0],
    "rx",
    "-",
    "--carrier",
    "wifi",
    "--rate",
    "20M",
    "--format",
    "cf32",
]


def start_up_seconds(samples: np.ndarray) -> float:
    """Return the time that the whole command takes on a few frames."""
    return best_seconds(
        lambda: subprocess.run(_RX, input=samples[:50_000].tobytes(), capture_output=True, check=True), 2
    )


def peak_megabytes(samples: np.ndarray, seconds: float) -> tuple[float, float]:
    """Feed it as fast as it reads. Return its peak memory after the first third of the time, and at the end."""
    peaks = []
    with subprocess.Popen(_RX, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        assert process.stdin
        for share in (1 / 3, 2 / 3):
            process.stdin.write(samples.data)
            until = time.monotonic() + share * seconds
            while time.monotonic() < until:
                process.stdin.write(samples.data)
            status = Path(f"/proc/{process.pid}/status").read_text()
            peaks.append(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6)
    return peaks[0], peaks[1]
