"""Requests a second for a small file, under wrk."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from ..lab import KIB, Lab, settle
from ..network import Host, new_host
from ..processes import BenchError, run
from ..report import Figure, Row
from ..servers import Server, serve

FILE_BYTES = 4 * KIB
ROUND_SECONDS = 2
RATIO_TARGET = 1.0


def _load(host: Host, server: Server, name: str) -> tuple[float, float]:
    """Returns requests a second, and the server's CPU microseconds for each."""
    cpu_before = server.cpu_seconds()
    said = run(host.command("wrk", "-t1", "-c64", f"-d{ROUND_SECONDS}s", server.url(name)))
    cpu_seconds = server.cpu_seconds() - cpu_before
    found = re.search(r"(\d+) requests in.*Requests/sec: *([\d.]+)", said, re.S)
    if not found or "Non-2xx" in said or "Socket errors" in said:
        raise BenchError(f"not every request was served:\n{said}")
    return float(found[2]), cpu_seconds * 1e6 / int(found[1])


def measure(lab: Lab) -> Iterator[Row]:
    samples: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with lab.folder() as served, new_host(lab) as host:
        file = served / "small.bin"
        file.write_bytes(os.urandom(FILE_BYTES))
        settle(file)
        for repeat in range(1, lab.options.repeats + 1):
            lab.progress(f"wrk: round {repeat} of {lab.options.repeats}")
            for name in ("nginx", "resident"):
                if name in lab.options.servers:
                    with serve(lab, host, name, served, all_cached=True) as server:
                        samples[name].append(_load(host, server, file.name))

    for name, runs in samples.items():
        rates, cpu_microseconds = zip(*runs)
        figures = {"requests/s": Figure(median(rates)), "slowest": Figure(min(rates)),
                   "fastest": Figure(max(rates)),
                   "server CPU µs/request": Figure(median(cpu_microseconds))}
        if name != "nginx" and "nginx" in samples:
            peer_rate = median(rate for rate, _ in samples["nginx"])
            figures["ratio"] = Figure(median(rates) / peer_rate, at_least=RATIO_TARGET)
        yield Row("nginx" if name == "nginx" else "circusd", figures)
