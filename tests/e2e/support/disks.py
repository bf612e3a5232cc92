"""Control over what is in the page cache, and a disk whose reads can be counted and held."""

import json
import os
import subprocess

from .programs import BUILD, PATIENCE_SECONDS


def evict(path, offset=0, size=0):
    """Drops this part of a file from the page cache; by default all of it."""
    with open(path, "rb", buffering=0) as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), offset, size, os.POSIX_FADV_DONTNEED)


def set_cached(path, offset, size):
    """Leaves just this part of a file in the page cache."""
    evict(path)
    with open(path, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        assert len(os.pread(file.fileno(), size, offset)) == size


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
