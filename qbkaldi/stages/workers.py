"""Using spare cores, when the work turns out to be worth starting processes for.

The command does its speakers itself, and so learns how long they take. A thread watches it, and
hands some of those who are left to workers. Whoever first makes a speaker's claim file does that
speaker. So nothing waits for a worker to start, and the command makes up for one that fails.
"""

import json
import logging
import math
import os
import shutil
import subprocess
import tempfile
import threading
import time
from bisect import bisect
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import Any

from qbkaldi.stages.jobs import Results, Worker, exiting_on_sigterm, last_words, split, start_job
from qbkaldi.stages.machine import peak_bytes, spare_bytes

_SECONDS_FOR_EACH = 2.0  # of work left, for each worker; one takes about half a second to start
_PATIENCE = 0.3  # seconds before the pace is judged, since the first speaker also loads things
_POLL_SECONDS = 0.05
_LARGEST_SHARE = 50_000  # utterances, since a worker holds its lines in memory
_ROOM = 2  # times the command's own peak of memory so far, for each worker

_log = logging.getLogger(__name__)
_all_logs = logging.getLogger("qbkaldi")

HandOver = Callable[[Path, int, Sequence[str]], Any]
"""Leaves in a folder what the worker of some number needs for some speakers. Returns its plan."""


class Crew:
    """The command's side."""

    def __init__(
        self,
        sizes: Mapping[str, int],
        worker: Worker,
        hand_over: HandOver,
        n_cores: int,
        parent: Path | None,
    ) -> None:
        """`sizes` are by speaker. The workers' files go in a temporary folder within `parent`."""
        self._sizes = {speaker: size + 1 for speaker, size in sizes.items()}
        self._places = {speaker: place for place, speaker in enumerate(sizes)}
        self._worker = worker
        self._hand_over = hand_over
        self._n_cores = n_cores
        self._parent = parent
        self._folder: Path | None = None
        self._queue = deque(sizes)  # those whom the command has not tried to claim, in its order
        self._begun: list[tuple[float, int]] = []  # when it began each speaker, and the size
        self._processes: list[subprocess.Popen[bytes]] = []
        self._results = Results()
        self._trouble = ""
        self._lock = threading.Lock()
        self._ended = threading.Event()

    def results(self, do: Callable[[str], Any]) -> Generator[tuple[str, Any], None, None]:
        """Each speaker's, in any order. Close it if it is not read to its end."""
        missing = dict.fromkeys(self._sizes)
        with self._watched(), _recorded() as said:

            def news() -> Iterator[tuple[str, Any]]:
                with self._lock:
                    lines = list(self._results.new())
                for speaker, result, messages in lines:
                    for level, message in messages:
                        if (level, message) not in said:
                            _log.log(level, "%s", message)
                    del missing[speaker]
                    yield speaker, result

            while (speaker := self._next()) is not None:
                del missing[speaker]
                yield speaker, do(speaker)
                yield from news()
            while missing and self._running():
                time.sleep(_POLL_SECONDS / 5)
                yield from news()
            self._stop()
            yield from news()
            for speaker in missing:  # bad input is thus reported as it is without workers
                yield speaker, do(speaker)
        if self._trouble:
            _log.warning("fewer cores were used than are allowed: %s", self._trouble)

    def _next(self) -> str | None:
        with self._lock:
            while self._queue:
                speaker = self._queue.popleft()
                if not self._processes or _claim(self._files, self._places[speaker]):
                    self._begun.append((time.monotonic(), self._sizes[speaker]))
                    return speaker
        return None

    @contextmanager
    def _watched(self) -> Iterator[None]:
        watcher = threading.Thread(target=self._watch, daemon=True)
        with exiting_on_sigterm():
            watcher.start()
            try:
                yield
            finally:
                self._stop()
                watcher.join()
                if self._folder:
                    shutil.rmtree(self._folder, ignore_errors=True)

    def _watch(self) -> None:
        self._ended.wait(_PATIENCE)
        while not self._trouble and not self._ended.wait(_POLL_SECONDS):
            with self._lock:
                try:
                    if not self._ended.is_set():
                        self._recruit()
                except Exception as error:  # such as a full disk; the command goes on without
                    self._trouble = str(error)

    def _stop(self) -> None:
        self._ended.set()
        with self._lock:
            running = self._running()
            for number in running:
                self._processes[number - 1].terminate()
            for process in self._processes:
                process.wait()
            self._processes.clear()

    def _running(self) -> list[int]:
        """The workers' numbers. It notes why one has failed."""
        running = []
        for number, process in enumerate(self._processes, 1):
            if process.poll() is None:
                running.append(number)
            elif process.returncode and not self._trouble:
                reason = last_words(self._files / f"{number}.log", process.returncode)
                self._trouble = f"a second process failed, and this one did its work: {reason}"
        return running

    @property
    def _files(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix=".qbkaldi-workers-", dir=self._parent))
            (self._folder / "claims").mkdir()
        return self._folder

    def _recruit(self) -> None:
        running = self._running()
        if self._trouble or len(running) >= self._n_cores or not self._begun:
            return
        if not all(_results_path(self._files, number).exists() for number in running):
            return  # some are still starting
        if self._processes:
            claimed = set(map(int, os.listdir(self._files / "claims")))
            self._queue = deque(each for each in self._queue if self._places[each] not in claimed)
        seconds = self._pace() * sum(self._sizes[speaker] for speaker in self._queue)
        wanted = min(self._n_cores, int(seconds / _SECONDS_FOR_EACH))
        n_new = min(wanted - len(running), len(self._queue))
        if n_new > 0:
            n_new = int(min(n_new, spare_bytes() / (_ROOM * peak_bytes() + 1)))
        if n_new > 0:
            self._start(n_new, len(running))

    def _pace(self) -> float:
        """Seconds for a unit of size, at least: the present speaker counts as done."""
        begun = self._begun[1:] if len(self._begun) > 2 else self._begun
        return (time.monotonic() - begun[0][0]) / sum(size for _, size in begun)

    def _start(self, n_new: int, n_running: int) -> None:
        """The front of the queue, which other workers do not have, is split between the new ones
        and the command. After its own part, it goes through theirs from the back.
        """
        queue = list(self._queue)
        n_fair = math.ceil(len(queue) * (n_new + 1) / (n_new + n_running + 1))
        totals = list(accumulate(self._sizes[speaker] for speaker in queue))
        n_shared = max(min(n_fair, bisect(totals, (n_new + 1) * _LARGEST_SHARE)), n_new)
        shared = queue[:n_shared]
        shares = split(shared, [self._sizes[speaker] for speaker in shared], n_new + 1)
        for speakers in shares[:n_new]:
            number = len(self._processes) + 1
            plan = {
                "stage": self._hand_over(self._files, number, speakers),
                "folder": str(self._files),
                "places": {speaker: self._places[speaker] for speaker in speakers},
            }
            self._processes.append(start_job(self._worker, plan, self._files, number))
            self._results.follow(_results_path(self._files, number))
        own = [speaker for share in shares[n_new:] for speaker in share]
        rows = zip_longest(*map(reversed, shares[:n_new]))
        theirs = [speaker for row in rows for speaker in row if speaker is not None]
        self._queue = deque([*own, *queue[n_shared:], *theirs])


def work_through(plan: Any, number: int, do: Callable[[str], Any]) -> None:
    """A worker's side. What is logged meanwhile goes to the command with the results."""
    folder = Path(plan["folder"])
    with _results_path(folder, number).open("w", encoding="ascii") as file:
        for speaker, place in plan["places"].items():
            if _claim(folder, place):
                with _recorded() as said:
                    result = do(speaker)
                print(json.dumps([speaker, result, list(said)]), file=file, flush=True)


def _claim(folder: Path, place: int) -> bool:
    try:
        (folder / "claims" / str(place)).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def _results_path(folder: Path, number: int) -> Path:
    return folder / f"{number}.results"


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.said: dict[tuple[int, str], None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.said[record.levelno, record.getMessage()] = None


@contextmanager
def _recorded() -> Iterator[dict[tuple[int, str], None]]:
    """The level and text of each distinct message that is logged within the block."""
    recorder = _Recorder()
    _all_logs.addHandler(recorder)
    try:
        yield recorder.said
    finally:
        _all_logs.removeHandler(recorder)
