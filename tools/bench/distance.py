"""A long link between two hosts."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from .lab import MIB, Lab
from .network import BURST_BYTES, MTU_BYTES, Host
from .processes import BenchError, background, run

ROUND_TRIP_MS = 100
RATE_BYTES_PER_SECOND = 32 * MIB
START_LIMIT_SECONDS = 10
SERVER_ADDRESS = "10.1.0.1"
CLIENT_ADDRESS = "10.1.0.2"


@contextmanager
def distant_link(lab: Lab, server: Host, client: Host, round_trip_ms: int = ROUND_TRIP_MS,
                 rate_bytes_per_second: int = RATE_BYTES_PER_SECOND) -> Iterator[str]:
    """Joins two hosts by a delay line with an MTU of 1500, and gives the server's address.

    What the server sends passes through an HTB class of that rate.
    """
    with lab.folder() as folder, background(
            [lab.program("delay-line"), server.namespace, client.namespace, "--name", "far",
             "--round-trip-ms", str(round_trip_ms)], folder / "log") as line:
        deadline = time.monotonic() + START_LIMIT_SECONDS
        while "far" not in run(client.command("ip", "-brief", "link")).split():
            if line.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"the delay line did not start: {(folder / 'log').read_text()}")
            time.sleep(0.02)
        for host, address in ((server, SERVER_ADDRESS), (client, CLIENT_ADDRESS)):
            host.batch("ip", [f"address add {address}/24 dev far",
                              "link set far txqueuelen 4096 up"])
        server.batch("tc", [
            "qdisc add dev far root handle 1: htb default 1",
            f"class add dev far parent 1: classid 1:1 htb rate {8 * rate_bytes_per_second}bit "
            f"burst {BURST_BYTES} cburst {BURST_BYTES} quantum {MTU_BYTES}"])
        yield SERVER_ADDRESS
