"""A cached file's delay on one thread, while a disk is saturated and many connections idle."""

import http.client
import os
import resource
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median, quantiles

from ..clients import curl
from ..lab import GIB, KIB, Lab, settle
from ..network import own_host
from ..peaks import Peak
from ..processes import BenchError, background
from ..report import Figure, Row
from ..servers import Server, serve
from ..storage import SlowDisk, slow_disk

DISK_RATE_MB = 100
SEEK_MS = 50
READ_AHEAD_KIB = 1024
COLD_READERS = 16
COLD_FILE_BYTES = 4 * GIB  # Sparse, and more than a reader gets through.
IDLE_CONNECTIONS = 10_000
CACHED_FILE_BYTES = 64 * KIB
PROBES = 1000
PROBE_INTERVAL_SECONDS = 0.005
WARM_UP_SECONDS = 2
ANSWER_LIMIT_SECONDS = 60
SATURATED_PERCENT = 90
DELAY_TARGET_MS = SEEK_MS / 10
MEMORY_TARGET_MIB = 128


def _fetch(server: Server, path: str, expected: bytes) -> http.client.HTTPConnection:
    """Returns the new connection, still open."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port, ANSWER_LIMIT_SECONDS)
    try:
        connection.request("GET", f"/{path}")
        if connection.getresponse().read() != expected:
            raise BenchError(f"{path} did not arrive as it is")
    except (OSError, http.client.HTTPException) as error:
        raise BenchError(f"{path}: {error}") from error
    return connection


def _is_open(connection: socket.socket) -> bool:
    connection.setblocking(False)
    try:
        connection.recv(1)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def _idle_connections(server: Server, count: int, path: str, content: bytes) -> Iterator[None]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as stack:
        connections = [stack.enter_context(closing(_fetch(server, path, content)))
                       for _ in range(count)]
        yield
        if not all(_is_open(connection.sock) for connection in connections):
            raise BenchError("the server closed idle connections")


def _busy_seconds(disk: SlowDisk) -> float:
    counters = disk.counters()
    return counters["seeks"] * SEEK_MS / 1000 + counters["bytes"] / (DISK_RATE_MB * 1e6)


def _probe(server: Server, disk: SlowDisk, path: str, content: bytes) -> dict[str, Figure]:
    delays_ms = []
    memory = Peak(server.pid)
    began, busy_before = time.monotonic(), _busy_seconds(disk)
    for _ in range(PROBES):
        started = time.monotonic()
        _fetch(server, path, content).close()
        delays_ms.append((time.monotonic() - started) * 1000)
        memory.sample()
        time.sleep(PROBE_INTERVAL_SECONDS)
    busy_percent = 100 * (_busy_seconds(disk) - busy_before) / (time.monotonic() - began)
    if busy_percent < SATURATED_PERCENT:
        raise BenchError(f"the disk was only {busy_percent:.0f}% busy")
    return {"median ms": Figure(median(delays_ms)),
            "95th percentile": Figure(quantiles(delays_ms, n=20)[-1], at_most=DELAY_TARGET_MS),
            "longest": Figure(max(delays_ms)), "disk busy %": Figure(busy_percent),
            "server MiB": Figure(memory.own_kib / KIB, at_most=MEMORY_TARGET_MIB)}


def measure(lab: Lab) -> Iterator[Row]:
    if "resident" not in lab.options.servers:
        return
    host = own_host()
    content = os.urandom(CACHED_FILE_BYTES)
    cases = {"on another disk": "cached.bin", "on the slow disk": "slow/cached.bin"}
    with lab.folder() as served, lab.folder() as backing, ExitStack() as stack:
        for number in range(COLD_READERS):
            with open(backing / f"cold-{number}", "wb") as file:
                file.truncate(COLD_FILE_BYTES)
        for folder in (backing, served):
            (folder / "cached.bin").write_bytes(content)
        settle(served / "cached.bin")
        disk = stack.enter_context(slow_disk(lab, backing, DISK_RATE_MB, SEEK_MS, READ_AHEAD_KIB))
        (served / "slow").symlink_to(disk.folder)
        server = stack.enter_context(serve(lab, host, "resident", served,
                                           circusd_flags=["--threads=1", "--follow-symlinks"]))
        for path in cases.values():
            _fetch(server, path, content).close()

        count = IDLE_CONNECTIONS // lab.options.shrink
        lab.progress(f"busy: {count} idle connections and {COLD_READERS} cold downloads")
        stack.enter_context(_idle_connections(server, count, "cached.bin", content))
        for number in range(COLD_READERS):
            stack.enter_context(background(curl(server.url(f"slow/cold-{number}")),
                                           Path(os.devnull)))
        time.sleep(WARM_UP_SECONDS)
        rows = [Row(f"cached file {case}", _probe(server, disk, path, content))
                for case, path in cases.items()]
    yield from rows
