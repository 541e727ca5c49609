"""Run points until each has enough errors, on any number of workers, with the same result.

A point's batches are seeded by their number and added up in order. Batches that ran ahead are thrown away.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..core.errors import BadInput, within
from ..core.user_code import is_users, read_code, using_code
from ..detectors.users import users_detector
from . import model_trial, protocol_trial, time_trials
from .counts import Counts
from .point import Point

_BAD_DRAWS = 10  # errors cluster, so a point's errors must also come from this many draws of the channels


@dataclass(frozen=True)
class Plan:
    """When a point stops: at ``errors`` wrong bits or at ``slots`` slots, whichever comes first."""

    errors: int = 200
    slots: int = 20_000
    seed: int = 0

    def progress(self, counts: Counts) -> float:
        """Return the share of a point that is done."""
        sums = counts.sums
        by_draws = min(sums.bad_draws / min(_BAD_DRAWS, self.errors), sums.draws / time_trials.ENOUGH_DRAWS)
        by_errors = min(sums.errors / self.errors, by_draws)
        return min(max(by_errors, counts.slots / self.slots), 1.0)


class Sweep:
    """Points, and what has been counted at each so far."""

    def __init__(self, points: Sequence[Point], plan: Plan) -> None:
        self.points = list(points)
        self.plan = plan
        names = [name for point in points for name in (point.detector, point.scheme) if is_users(name)]
        self.code = {name: read_code(name) for name in dict.fromkeys(names)}
        for name in {point.detector for point in points} & {*names}:
            users_detector(name)  # so that a broken file is refused before any work starts
        self.counts = [Counts()] * len(points)
        self.batches = [0] * len(points)

    @property
    def progress(self) -> float:
        """In points."""
        return sum(map(self.plan.progress, self.counts))

    def add(self, index: int, counts: Counts) -> None:
        """Take a point's next batch."""
        self.counts[index] = self.counts[index].plus(counts)
        self.batches[index] += 1

    def run(self, executor: Executor, workers: int, tell: Callable[[int, Counts], None]) -> None:
        """Finish the sweep, telling of each batch as it is added."""
        running: deque[tuple[int, Future[Counts]]] = deque()
        ahead: Counter[int] = Counter()
        unfinished = [index for index, counts in enumerate(self.counts) if self.plan.progress(counts) < 1]
        while unfinished:
            while len(running) < 2 * workers:
                index = min(unfinished[: 2 * workers], key=ahead.__getitem__)
                point = self.points[index]
                batch = self.batches[index] + ahead[index]
                running.append((index, executor.submit(trial, point, self.plan, batch, self.code)))
                ahead[index] += 1
            index, future = running.popleft()
            ahead[index] -= 1
            if index in unfinished:
                self.add(index, future.result())
                tell(index, future.result())
                if self.plan.progress(self.counts[index]) == 1:
                    unfinished.remove(index)
                    for other, surplus in running:
                        if other == index:
                            surplus.cancel()


def trial(point: Point, plan: Plan, batch: int, code: dict[str, str] | None = None) -> Counts:
    """Run one batch of one point. ``code`` holds the text of users' own detectors and schemes, by name."""
    with using_code(code or {}):
        return _trial(point, plan, batch)


def _trial(point: Point, plan: Plan, batch: int) -> Counts:
    rng = np.random.default_rng([plan.seed, batch])
    if point.protocol:
        size = protocol_trial.batch_frames(plan.slots)
        frames = min(size, plan.slots - batch * size)
        return protocol_trial.protocol_trial(point, frames, rng) if frames > 0 else Counts()
    size = model_trial.batch_slots(point) if point.path == "model" else time_trials.batch_slots(point, plan.slots)
    if point.path == "recording":  # which may hold fewer slots than are asked for
        return time_trials.recording_trial(point, size, batch, rng)
    if (slots := min(size, plan.slots - batch * size)) <= 0:
        return Counts()
    if point.path == "model":
        return model_trial.model_trial(point, slots, rng)
    return time_trials.flowgraph_trial(point, slots, batch, rng)


@contextlib.contextmanager
def workforce(workers: int | None = None, scheduler: str | None = None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor and its size: this machine's cores, or a Dask cluster."""
    within("the number of workers", workers or 1, 1, 1024)
    if scheduler:
        with _dask_client(scheduler) as client:
            yield client.get_executor(pure=False), workers or max(sum(client.nthreads().values()), 1)
        return
    workers = workers or len(os.sched_getaffinity(0))
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _become_worker, (os.getpid(),))
    try:
        yield pool, workers
    except BrokenExecutor:
        raise OSError(0, "it died, perhaps for lack of memory", "a worker") from None
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        pool.shutdown()


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _dask_client(scheduler: str) -> contextlib.AbstractContextManager:
    try:
        from distributed import Client
    except ImportError:
        raise BadInput("--scheduler needs Dask: pip install 'dask[distributed]' (the extra named cluster)") from None
    try:
        return Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise BadInput(f"{scheduler}: no Dask scheduler answers there ({error})") from None
