"""A client that has a file fetches it again after a part of it was changed in place."""

import json
import os
from collections.abc import Iterator

from ..clients import circus_get
from ..lab import GIB, Lab, settle
from ..network import Host, new_host
from ..processes import run, seconds_to_run
from ..report import Figure, Row
from ..servers import serve

FILE_BYTES = GIB
CHANGED_PERCENT = 1
TARGET_PERCENT = 2


def _loopback_bytes(host: Host) -> int:
    """In both directions, with all headers."""
    (link,) = json.loads(run(host.command("ip", "-json", "-stats", "link", "show", "lo")))
    return int(link["stats64"]["tx"]["bytes"])


def measure(lab: Lab) -> Iterator[Row]:
    if "resident" not in lab.options.servers:
        return
    size_bytes = FILE_BYTES // lab.options.shrink
    with (lab.random_file(size_bytes) as file, lab.folder(2 * size_bytes) as downloads,
          new_host(lab) as host, serve(lab, host, "resident", file.parent) as server):
        copy = downloads / file.name

        def fetch(case: str, most_percent: float | None = None) -> Row:
            lab.progress(f"changed: {case}")
            before = _loopback_bytes(host)
            seconds = seconds_to_run(host.command(*circus_get(lab, server.url(file.name), copy)))
            percent = 100 * (_loopback_bytes(host) - before) / size_bytes
            run(["cmp", file, copy])
            return Row(case, {"% of the file on the wire": Figure(percent, at_most=most_percent),
                              "seconds": Figure(seconds)})

        yield fetch("first download")
        yield fetch("nothing changed")
        with open(file, "r+b") as opened:
            opened.seek(size_bytes // 3)
            opened.write(os.urandom(size_bytes * CHANGED_PERCENT // 100))
            os.fsync(opened)
        settle(file)
        yield fetch(f"{CHANGED_PERCENT}% changed", TARGET_PERCENT)
