"""The server's processor time for a cached file whose hashes it has stored."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from ..clients import circus_get, curl
from ..lab import GIB, Lab
from ..network import new_host
from ..processes import Command, run
from ..report import Figure, Row
from ..servers import Server, serve

FILE_BYTES = GIB
# The kernel reports a process's time in hundredths of a second.
DOWNLOADS_PER_ROUND = 2
RATIO_TARGET = 1.0
PEER = "nginx to curl"
AS_BLOCK_STREAM = ("--header", "Accept: application/vnd.circus.blocks")


def measure(lab: Lab) -> Iterator[Row]:
    size_bytes = FILE_BYTES // lab.options.shrink
    cases: dict[str, tuple[Server, Command]] = {}
    samples: dict[str, list[float]] = defaultdict(list)
    with lab.random_file(size_bytes) as file, new_host(lab) as host, ExitStack() as running:
        if "nginx" in lab.options.servers:
            server = running.enter_context(serve(lab, host, "nginx", file.parent, all_cached=True))
            cases[PEER] = server, curl(server.url(file.name))
        if "resident" in lab.options.servers:
            server = running.enter_context(serve(lab, host, "resident", file.parent))
            url = server.url(file.name)
            run(host.command(*circus_get(lab, url)))  # Has it hash the file.
            cases["block stream to curl"] = server, [*curl(url), *AS_BLOCK_STREAM]
            cases["block stream to circus-get"] = server, circus_get(lab, url)
        for repeat in range(1, lab.options.repeats + 1):
            lab.progress(f"cpu: round {repeat} of {lab.options.repeats}")
            for case, (server, command) in cases.items():
                before = server.cpu_seconds()
                for _ in range(DOWNLOADS_PER_ROUND):
                    run(host.command(*command))
                sent_gib = DOWNLOADS_PER_ROUND * size_bytes / GIB
                samples[case].append((server.cpu_seconds() - before) * 1000 / sent_gib)

    for case, costs in samples.items():
        figures = {"server CPU ms/GiB": Figure(median(costs)), "least": Figure(min(costs)),
                   "most": Figure(max(costs))}
        if case != PEER and PEER in samples:
            figures["ratio"] = Figure(median(costs) / median(samples[PEER]), at_most=RATIO_TARGET)
        yield Row(case, figures)
