"""A slow disk and a small memory, made without touching the host's own."""

import ctypes
import json
import os
import subprocess
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .lab import MIB, Lab
from .processes import BenchError

CHUNK_BYTES = 2 * MIB  # The kernel may ignore a request to drop less.
WATCH_INTERVAL_SECONDS = 0.02
PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")
SYS_CACHESTAT = 451


@dataclass(frozen=True)
class SlowDisk:
    folder: Path
    process: "subprocess.Popen[bytes]"

    def counters(self) -> dict[str, int]:
        """The disk's "bytes", "seeks" and "reads" so far."""
        assert self.process.stdin and self.process.stdout
        if self.process.poll() is not None:
            raise BenchError(f"slow-disk exited with {self.process.returncode}")
        self.process.stdin.write(b"stats\n")
        return dict(json.loads(self.process.stdout.readline()))


@contextmanager
def slow_disk(lab: Lab, backing: Path, rate_mb: float, seek_ms: float,
              read_ahead_kib: int) -> Iterator[SlowDisk]:
    """Mounts a view of `backing`, of which nothing is cached yet."""
    with lab.folder() as folder, subprocess.Popen(
            [lab.program("slow-disk"), backing, folder, f"--rate-mb={rate_mb}",
             f"--seek-ms={seek_ms}", f"--read-ahead-kib={read_ahead_kib}"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdout
        if not process.stdout.readline():
            raise BenchError("slow-disk could not mount; see its message above")
        yield SlowDisk(folder, process)


class _CacheLimit:
    def __init__(self, fd: int, limit_bytes: int) -> None:
        self._fd = fd
        self._limit_bytes = limit_bytes
        # PyDLL keeps the interpreter's lock, which costs more to pass around than the call does.
        self._syscall = ctypes.PyDLL(None, use_errno=True).syscall
        self._answer = (ctypes.c_uint64 * 5)()
        self._ranges = {offset: (ctypes.c_uint64 * 2)(offset, CHUNK_BYTES)
                        for offset in range(0, os.fstat(fd).st_size, CHUNK_BYTES)}
        self._resident: dict[int, int] = {}  # Bytes by offset, the longest resident first.

    def _look_at(self, offset: int) -> None:
        if self._syscall(SYS_CACHESTAT, self._fd, self._ranges[offset], self._answer, 0) != 0:
            raise BenchError(f"cachestat: {os.strerror(ctypes.get_errno())}; "
                             "this set-up needs Linux 6.5 or later")
        if pages := self._answer[0]:
            self._resident[offset] = pages * PAGE_BYTES
        elif offset in self._resident:
            del self._resident[offset]

    def enforce(self) -> None:
        for offset in self._ranges:
            self._look_at(offset)
        for offset in list(self._resident):
            if sum(self._resident.values()) <= self._limit_bytes:
                break
            os.posix_fadvise(self._fd, offset, CHUNK_BYTES, os.POSIX_FADV_DONTNEED)
            self._look_at(offset)  # Pages that a socket holds have stayed, and still count.


@contextmanager
def limited_cache(path: Path, limit_bytes: int) -> Iterator[None]:
    """Keeps dropping the longest resident parts of a file from the page cache, down to a limit."""
    stop = threading.Event()
    with open(path, "rb") as file, ThreadPoolExecutor(1) as pool:
        limit = _CacheLimit(file.fileno(), limit_bytes)
        limit.enforce()

        def watch() -> None:
            while not stop.wait(WATCH_INTERVAL_SECONDS):
                limit.enforce()

        watcher = pool.submit(watch)
        try:
            yield
        finally:
            stop.set()
        watcher.result()
