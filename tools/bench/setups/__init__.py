"""The set-ups by name. Each yields the rows of its table, or raises BenchError."""

from collections.abc import Callable, Iterator

from ..lab import Lab
from ..report import Row
from . import (busy, changed, cpu, crowd, lone, memory, mirrors, mount, small, small_files, swarm,
               tls)

SETUPS: dict[str, Callable[[Lab], Iterator[Row]]] = {
    "crowd": crowd.with_circus_get,
    "crowd-plain": crowd.with_curl,
    "crowd-half": crowd.with_both,
    "lone": lone.measure,
    "memory": memory.measure,
    "mount": mount.large_files,
    "mount-small": mount.small_files,
    "small-files": small_files.on_loopback,
    "small-files-far": small_files.from_afar,
    "mirrors": mirrors.measure,
    "changed": changed.measure,
    "swarm": swarm.measure,
    "swarm-simulated": swarm.simulate,
    "tls": tls.measure,
    "small": small.measure,
    "cpu": cpu.measure,
    "busy": busy.measure,
}
