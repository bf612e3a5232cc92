"""curl's throughput over TLS on loopback, for a cached file."""

from collections.abc import Iterator
from statistics import median

from ..clients import curl
from ..lab import GIB, MIB, Lab
from ..network import new_host
from ..processes import seconds_to_run
from ..report import Figure, Row
from ..servers import Certificate, serve

FILE_BYTES = GIB
RATIO_TARGET = 0.9
# Both servers must do the same work.
CIPHER_FLAGS = ("--tlsv1.3", "--tls13-ciphers", "TLS_AES_256_GCM_SHA384")


def measure(lab: Lab) -> Iterator[Row]:
    size_bytes = FILE_BYTES // lab.options.shrink
    names = [name for name in ("nginx", "resident") if name in lab.options.servers]
    rates: dict[str, list[float]] = {name: [] for name in names}
    cpu_seconds: dict[str, list[float]] = {name: [] for name in names}
    with lab.random_file(size_bytes) as file, lab.folder() as secrets, new_host(lab) as host:
        certificate = Certificate.create(secrets)
        for repeat in range(1, lab.options.repeats + 1):
            lab.progress(f"tls: round {repeat} of {lab.options.repeats}")
            for name in names:
                with serve(lab, host, name, file.parent, certificate, all_cached=True) as server:
                    cpu_before = server.cpu_seconds()
                    seconds = seconds_to_run(host.command(
                        *curl(server.url(file.name)), "--cacert", certificate.chain, *CIPHER_FLAGS))
                    rates[name].append(size_bytes / MIB / seconds)
                    cpu_seconds[name].append(server.cpu_seconds() - cpu_before)

    for name in names:
        figures = {"MiB/s": Figure(median(rates[name])), "slowest": Figure(min(rates[name])),
                   "fastest": Figure(max(rates[name])),
                   "server CPU s/GiB": Figure(median(cpu_seconds[name]) * GIB / size_bytes)}
        if name != "nginx" and "nginx" in names:
            figures["ratio"] = Figure(median(rates[name]) / median(rates["nginx"]),
                                      at_least=RATIO_TARGET)
        yield Row("nginx" if name == "nginx" else "circusd", figures)
