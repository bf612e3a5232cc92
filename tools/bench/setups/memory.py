"""The peak memory of both programs while a very large, sparse file is downloaded to disk."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..clients import circus_get
from ..lab import GIB, KIB, Lab, settle
from ..network import new_host
from ..processes import RUN_LIMIT_SECONDS, BenchError, background
from ..report import Figure, Row
from ..servers import serve

FILE_BYTES = 20 * GIB
TARGET_MIB = 64
SAMPLE_INTERVAL_SECONDS = 0.01


@dataclass
class Peak:
    pid: int
    own_kib: int = 0
    resident_kib: int = 0

    def sample(self) -> None:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        kib = {fields[0]: int(fields[1]) for fields in map(str.split, lines) if fields[-1] == "kB"}
        if kib:  # A process that has just ended shows none.
            self.own_kib = max(self.own_kib, kib["RssAnon:"] + kib["RssShmem:"] + kib["VmSwap:"])
            self.resident_kib = max(self.resident_kib, kib["VmHWM:"])

    def row(self, program: str) -> Row:
        return Row(program, {
            "peak MiB, page cache aside": Figure(self.own_kib / KIB, at_most=TARGET_MIB),
            "with mapped files and libraries": Figure(self.resident_kib / KIB)})


def measure(lab: Lab) -> Iterator[Row]:
    if "resident" not in lab.options.servers:
        return
    size_bytes = FILE_BYTES // lab.options.shrink
    lab.progress(f"memory: a sparse file of {size_bytes / GIB:g} GiB")
    with lab.folder() as served, lab.folder(size_bytes) as downloads, new_host(lab) as host:
        file, copy, log = served / "sparse.bin", downloads / "sparse.bin", downloads / "log"
        with open(file, "wb") as opened:
            opened.truncate(size_bytes)
        settle(file)
        with (serve(lab, host, "resident", served) as server,
              background(host.command(*circus_get(lab, server.url(file.name), copy)), log) as get):
            peaks = {"circusd": Peak(server.pid), "circus-get": Peak(get.pid)}
            deadline = time.monotonic() + RUN_LIMIT_SECONDS
            while get.poll() is None and time.monotonic() < deadline:
                for peak in peaks.values():
                    peak.sample()
                time.sleep(SAMPLE_INTERVAL_SECONDS)
            if get.returncode != 0 or copy.stat().st_size != size_bytes:
                raise BenchError(f"circus-get did not finish: {log.read_text(errors='replace')}")
    for program, peak in peaks.items():
        yield peak.row(program)
