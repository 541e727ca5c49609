"""Run points until each has enough errors, on any number of workers, with the same result.

A point's batches are seeded by their number and added up in order. Batches that ran ahead are thrown away.
"""

import contextlib
import math
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import __version__
from ..core.errors import BadInput, within
from ..core.user_code import is_users, read_code, using_code
from ..detectors.users import users_detector
from . import model_trial, sample_trial
from .counts import Counts
from .point import Point

VERSION = 1  # of the rows
USUAL_FACTOR = 2.0  # within which a BER is to be known
_ENOUGH_DRAWS = 40
_BAD_DRAWS = 10  # errors cluster, so a point's errors must also come from this many draws of the channels


@dataclass(frozen=True)
class Plan:
    """When a point stops: with enough ``errors`` and a narrow interval, or else at ``slots`` slots.

    Attributes:
        draws: of the channels, before which it never stops.
        within: the factor from the BER within which both ends of its interval must lie.
    """

    errors: int = 200
    slots: int = 20_000
    seed: int = 0
    draws: int = 0
    within: float = math.inf

    @classmethod
    def of(cls, errors: int | None, slots: int, seed: int, draws: int, factor: float | None) -> "Plan":
        """Check a user's settings. A number of errors stands in place of the usual factor."""
        within("errors", cls.errors if errors is None else errors, 1, 2**62, whole=True)
        within("slots", slots, 1, 2**62, whole=True)
        within("the seed", seed, 0, 2**64, whole=True)
        within("draws", draws, 0, 2**62, whole=True)
        factor = (math.inf if errors else USUAL_FACTOR) if factor is None else factor
        within("--within, a factor,", factor, 1.001, math.inf)
        return cls(int(errors or cls.errors), int(slots), int(seed), int(draws), factor)

    def progress(self, counts: Counts, room_moves: bool) -> float:
        """Return the share of a point that is done. An interval's logarithm narrows as the root of the draws."""
        sums = counts.sums
        by_draws = min(sums.bad_draws / min(_BAD_DRAWS, self.errors), sums.draws / _ENOUGH_DRAWS)
        by_interval = 1.0 if math.isinf(self.within) else math.log(self.within, counts.factor(room_moves)) ** 2
        enough = max(min(sums.errors / self.errors, by_draws, by_interval), counts.slots / self.slots)
        draws = sums.draws or counts.slots  # a switch has no bits to sum, in slots that each have their own channels
        return min(enough, draws / self.draws if self.draws else 1.0, 1.0)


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
        self._done = [0.0] * len(points)

    @property
    def progress(self) -> float:
        """In points."""
        return sum(self._done)

    def add(self, index: int, counts: Counts) -> None:
        """Take a point's next batch."""
        self.counts[index] = self.counts[index].plus(counts)
        self.batches[index] += 1
        self._done[index] = self.plan.progress(self.counts[index], self.points[index].room_moves)

    def run(self, executor: Executor, workers: int, tell: Callable[[int, Counts], None]) -> None:
        """Finish the sweep, telling of each batch as it is added."""
        running: deque[tuple[int, Future[Counts]]] = deque()
        ahead: Counter[int] = Counter()
        unfinished = [index for index, done in enumerate(self._done) if done < 1]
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
                if self._done[index] == 1:
                    unfinished.remove(index)
                    for other, surplus in running:
                        if other == index:
                            surplus.cancel()

    def rows(self) -> list[dict[str, Any]]:
        """Return each point with all the settings that applied, so that a row can be run again on its own."""
        plan = self.plan
        run = {"seed": plan.seed, "stop_errors": plan.errors, "stop_slots": plan.slots, "ambc": __version__}
        stop = {"stop_draws": plan.draws, "stop_within": plan.within if math.isfinite(plan.within) else None}
        return [
            {"version": VERSION, **point.as_it_ran(), **counts.columns(point), **run, **stop}
            for point, counts in zip(self.points, self.counts, strict=True)
        ]


def trial(point: Point, plan: Plan, batch: int, code: dict[str, str] | None = None) -> Counts:
    """Run one batch of one point. ``code`` holds the text of users' own detectors and schemes, by name."""
    rng = np.random.default_rng([plan.seed, batch])
    with using_code(code or {}):
        if point.path == "model":
            size = model_trial.batch_slots(point)
        else:
            size = sample_trial.batch_slots(point, max(plan.slots // max(plan.draws, _ENOUGH_DRAWS), 1))
        slots = min(size, max(plan.slots, plan.draws * (size if point.has_lasting_channels else 1)) - batch * size)
        if point.recording and not point.protocol:  # which may hold fewer slots than are asked for
            slots = size
        if slots <= 0:
            return Counts()
        if point.path == "model":
            return model_trial.model_trial(point, slots, rng)
        return sample_trial.sample_trial(point, slots, batch, rng)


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
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _become_worker)
    try:
        yield pool, workers
    except BrokenExecutor:
        raise OSError(0, "it died, perhaps for lack of memory", "a worker") from None
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        pool.shutdown()


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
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
