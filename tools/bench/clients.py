"""The command lines of the downloaders. Each exits non-zero unless it got the whole file."""

import os
from pathlib import Path

from .lab import Lab
from .processes import Command

DISCARD = Path(os.devnull)


def curl(url: str, output: Path = DISCARD) -> Command:
    return ["curl", "--fail", "--silent", "--show-error", url, "-o", output]


def circus_get(lab: Lab, url: str, output: Path = DISCARD) -> Command:
    return [lab.program("circus-get"), url, "-o", output, "-q"]
