"""The crowd of the Circus paper: steady arrivals at a rising load, for 1, 4 and 16 files."""

import itertools
import random
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

from ..cramped import Cramped, cramped_server
from ..lab import MIB, Lab
from ..network import bytes_sent
from ..processes import RUN_LIMIT_SECONDS, BenchError, MachineLoad, background
from ..report import Figure, Row

FILE_BYTES = 256 * MIB
# As 1.5, 10 and 44.7, in the shares 20/60/20.
MIDDLE_LINK = 20 * MIB
LINKS = (3 * MIB, MIDDLE_LINK, MIDDLE_LINK, MIDDLE_LINK, int(89.4 * MIB))
ARRIVAL_SECONDS = 30
WARM_UP_SECONDS = 10
HIGH_LOAD_MIB = 600
HIGH_LOAD_TARGET = 2.0  # For one file.
TARGET = 1.0


@dataclass(frozen=True)
class Arrival:
    start_seconds: float
    bytes_per_second: int
    file: int


@dataclass(frozen=True)
class Download:
    arrival: Arrival
    process: "subprocess.Popen[bytes]"
    log: Path
    seconds: Future[float]

    def check(self) -> None:
        if self.process.returncode:
            raise BenchError(f"a download failed: {self.log.read_text(errors='replace')}")


def _arrivals(lab: Lab, files: int, load_mib: int) -> list[Arrival]:
    """The same for every server. Times are a Poisson process's, given their number."""
    generator = random.Random(lab.options.seed)

    def dealt(choices: list[int]) -> Iterator[int]:
        """In rounds, so that a short run has the right shares too."""
        return itertools.chain.from_iterable(
            generator.sample(choices, len(choices)) for _ in itertools.count())

    count = round(ARRIVAL_SECONDS * load_mib * MIB / FILE_BYTES)
    starts = sorted(generator.uniform(0, ARRIVAL_SECONDS / lab.options.shrink)
                    for _ in range(count))
    return list(map(Arrival, starts, dealt(list(LINKS)), dealt(list(range(files)))))


def _sleep_until(moment: float) -> None:
    time.sleep(max(0, moment - time.monotonic()))


def _seconds_until_exit(process: "subprocess.Popen[bytes]", started: float) -> float:
    process.wait()
    return time.monotonic() - started


def _rates(stage: Cramped, start: float, end: float) -> dict[str, float]:
    """What the server sends and its disk reads between two moments."""
    def sample(moment: float) -> tuple[float, int, int]:
        _sleep_until(moment)
        return time.monotonic(), bytes_sent(stage.origin), stage.disk.counters()["bytes"]

    before, machine = sample(start), MachineLoad()
    seconds, sent, read = (late - early for early, late in zip(before, sample(end)))
    return {"MiB/s": sent / MIB / seconds, "disk MiB/s": read / MIB / seconds,
            "machine CPU %": machine.percent()}


def _run(lab: Lab, server: str, files: list[Path], load_mib: int) -> dict[str, float]:
    lab.progress(f"load: {server}, {load_mib} MiB/s on {len(files)} of the files")
    arrivals = _arrivals(lab, len(files), load_mib)
    program = "curl" if server == "nginx" else "circus-get"
    with ExitStack() as stack:
        enter = stack.enter_context
        pool = enter(ThreadPoolExecutor(len(arrivals) + 1))  # Left last, when all have ended.
        logs = enter(lab.folder())
        stage = enter(cramped_server(lab, server, files[0].parent,
                                     [arrival.bytes_per_second for arrival in arrivals]))
        began = time.monotonic()
        rates = pool.submit(_rates, stage, began + WARM_UP_SECONDS / lab.options.shrink,
                            began + ARRIVAL_SECONDS / lab.options.shrink)
        downloads = []
        for link, arrival in enumerate(arrivals):
            _sleep_until(began + arrival.start_seconds)
            started, log = time.monotonic(), logs / str(link)
            command = stage.download(program, files[arrival.file].name, link)
            process = enter(background(command, log))
            downloads.append(Download(arrival, process, log,
                                      pool.submit(_seconds_until_exit, process, started)))
        figures = rates.result()
        if len(files) == 1:  # With more, the backlog would take minutes.
            try:
                figures["seconds"] = mean(
                    download.seconds.result(RUN_LIMIT_SECONDS) for download in downloads
                    if download.arrival.bytes_per_second == MIDDLE_LINK)
            except TimeoutError as error:
                raise BenchError("a download did not end") from error
        for download in downloads:
            download.check()
    return figures


def measure(lab: Lab) -> Iterator[Row]:
    servers = {name: label for name, label in (("nginx", "nginx"), ("resident", "Circus"))
               if name in lab.options.servers}
    for count in lab.options.files if servers else ():
        with lab.sparse_files(count, FILE_BYTES // lab.options.shrink) as files:
            for load_mib in lab.options.loads:
                figures = {"files": Figure(count), "load MiB/s": Figure(load_mib)}
                for server, label in servers.items():
                    figures |= {f"{label} {name}": Figure(value)
                                for name, value in _run(lab, server, files, load_mib).items()}
                if len(servers) == 2:
                    high = count == 1 and load_mib >= HIGH_LOAD_MIB
                    figures["ratio"] = Figure(
                        figures["Circus MiB/s"].value / figures["nginx MiB/s"].value,
                        at_least=HIGH_LOAD_TARGET if high else TARGET)
                yield Row(f"{count} at {load_mib}", figures)
