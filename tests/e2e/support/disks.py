"""A disk whose reads can be counted and held."""

import json
import subprocess

from .programs import BUILD, PATIENCE_SECONDS


class SlowDisk:
    """A read-only FUSE view of `backing` at `folder`. Needs root."""

    def __init__(self, backing, folder):
        self.folder = folder
        folder.mkdir()
        self.process = subprocess.Popen(
            [BUILD / "tools/bench/slow-disk", backing, folder, "--rate-mb=2000", "--seek-ms=1"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self.process.stdout.readline(), "slow-disk did not mount"

    def tell(self, command):
        """stats, hold or release. Returns the counters: bytes, seeks, reads and held."""
        self.process.stdin.write(command.encode() + b"\n")
        return json.loads(self.process.stdout.readline())

    def bytes_read(self):
        return self.tell("stats")["bytes"]

    def close(self):
        self.process.communicate(timeout=PATIENCE_SECONDS)
