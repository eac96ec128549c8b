"""Where tasks run: in this process, or in a pool of worker processes."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from flowskew.errors import FlowskewError
from flowskew.settings import RunSettings
from flowskew.threads import available_cores

Task = TypeVar("Task")
Result = TypeVar("Result")

# What a job needs: the interpreter with its libraries, and a multiple of its file's size.
BASE_BYTES, BYTES_PER_FILE_BYTE, UNPACKED = 400 * 2**20, 5, 5
STOPPING_SECONDS = 2


@dataclass(frozen=True)
class Failure:
    message: str


class Executor(Protocol):
    threads: int  # for each task
    is_here: bool  # whether tasks run in this process, and so can speak for themselves

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Each task's index and result, as it ends. One task's failure stops no other."""


def attempt(work: Callable[[Task], Result], task: Task) -> Result | Failure:
    try:
        return work(task)
    except FlowskewError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory. Use fewer --jobs, or a larger machine.")
    except BrokenPipeError:
        raise
    except Exception as error:  # a fault of ours on one odd file must not end a batch of 500
        if os.environ.get("FLOWSKEW_TRACEBACK"):
            raise
        return Failure(
            f"a fault in flowskew ({type(error).__name__}: {error}). Please report it, with the "
            "traceback that FLOWSKEW_TRACEBACK=1 prints."
        )


@contextmanager
def executor_for(settings: RunSettings, files: Sequence[Path | None]) -> Iterator[Executor]:
    """`files` are those that the tasks will read; None stands for events that are in memory."""
    if settings.scheduler and None not in files:
        from flowskew.workflow.cluster import cluster_at

        with cluster_at(settings.scheduler, settings.threads or 1) as cluster:
            yield cluster
        return
    cores = available_cores()
    jobs = min(settings.jobs or cores // (settings.threads or 1), cores, len(files))
    jobs = 1 if None in files else max(1, min(jobs, _jobs_in_memory([f for f in files if f])))
    threads = min(settings.threads or cores, max(1, cores // jobs))
    if settings.jobs == 1 or len(files) < 2 or None in files:
        yield Here(threads)
        return
    pool = Pool(jobs, threads)
    try:
        yield pool
    finally:
        pool.close()


def _jobs_in_memory(files: Sequence[Path]) -> int:
    """How many of the largest files fit into the free memory at once."""
    sizes = [
        f.stat().st_size * (UNPACKED if f.suffix == ".gz" else 1) for f in files if f.is_file()
    ]
    free, jobs = _free_bytes(), 0
    for size in sorted(sizes, reverse=True) + [0] * (len(files) - len(sizes)):
        if (free := free - BASE_BYTES - BYTES_PER_FILE_BYTE * size) < 0:
            break
        jobs += 1
    return jobs


def _free_bytes() -> float:
    limits = [float("inf")]
    with suppress(OSError, ValueError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(2**20 * int(os.environ["SLURM_MEM_PER_NODE"]))
    return min(limits)


@dataclass
class Here:
    threads: int
    is_here: bool = True

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result | Failure]]:
        return ((at, attempt(work, task)) for at, task in enumerate(tasks))


class Pool:
    """Worker processes, each started afresh and fed through a pipe by a thread of its own.

    The pools of the standard library and of loky fail every running task when one worker dies.
    Here that costs one task. A worker ends when its pipe closes, so none outlives this process.
    """

    is_here = False

    def __init__(self, jobs: int, threads: int) -> None:
        self.threads = threads
        self._workers: list[subprocess.Popen[bytes] | None] = [None] * jobs
        self._closed, self._lock = False, threading.Lock()

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result | Failure]]:
        waiting = list(enumerate(tasks))[::-1]
        done: queue.SimpleQueue[tuple[int, Result | Failure]] = queue.SimpleQueue()

        def feed(slot: int) -> None:
            with suppress(IndexError):
                while not self._closed:
                    at, task = waiting.pop()
                    done.put((at, self._call(slot, work, task)))

        for slot in range(len(self._workers)):
            threading.Thread(target=feed, args=(slot,), daemon=True).start()
        return (done.get() for _ in tasks)

    def _call(self, slot: int, work: Callable[[Task], Result], task: Task) -> Any:
        try:
            worker = self._worker(slot)
            assert worker.stdin is not None and worker.stdout is not None
            pickle.dump(pickle.dumps((work, task)), worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (OSError, EOFError, ValueError, pickle.PickleError) as error:
            code = self._stop(slot)
            cause = f"signal {-code}" if code and code < 0 else f"{type(error).__name__}"
            return Failure(
                f"its worker died ({cause}), perhaps for lack of memory. Run again to redo it, "
                "with fewer --jobs if it dies again."
            )

    def _worker(self, slot: int) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise EOFError
            worker = self._workers[slot]
            if worker is None or worker.poll() is not None:
                worker = self._workers[slot] = subprocess.Popen(
                    [sys.executable, "-P", "-m", "flowskew.workflow.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ
                    | {
                        "OPENBLAS_NUM_THREADS": "1",
                        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
                    },
                    start_new_session=True,  # Ctrl-C is for this process, which then stops them
                )
            return worker

    def _stop(self, slot: int) -> int | None:
        with self._lock:
            worker, self._workers[slot] = self._workers[slot], None
        if worker is None or worker.stdin is None or worker.stdout is None:
            return None
        with suppress(OSError):
            worker.stdin.close()
        try:
            worker.wait(STOPPING_SECONDS)
        except subprocess.TimeoutExpired:
            worker.kill()
        worker.stdout.close()
        return worker.wait()

    def close(self) -> None:
        self._closed = True
        for slot in range(len(self._workers)):
            self._stop(slot)
