"""The most memory that running programs have."""

import subprocess
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from .processes import RUN_LIMIT_SECONDS, BenchError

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


def watch_until_exit(logs: Mapping["subprocess.Popen[bytes]", Path],
                     peaks: Collection[Peak]) -> None:
    """Samples the peaks until all of these processes have ended, which they must do well."""
    deadline = time.monotonic() + RUN_LIMIT_SECONDS
    for process, log in logs.items():
        while process.poll() is None and time.monotonic() < deadline:
            for peak in peaks:
                peak.sample()
            time.sleep(SAMPLE_INTERVAL_SECONDS)
        if process.returncode != 0:
            raise BenchError(f"a download did not finish: {log.read_text(errors='replace')}")
