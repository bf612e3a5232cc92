"""The command line."""

import argparse
import os
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

POLICIES = ("resident", "classic", "in-order")
SERVERS = ("nginx", *POLICIES)
RATES = ("same", "mixed")
MAX_FILES = 64
# Enough for a client on each kind of link, and no more clients than there are subnets.
LOAD_RANGE_MIB = (50, 2000)

EXAMPLES = """examples:
  tools/bench/run --json results.json                    everything
  tools/bench/run crowd --servers resident --rates same  one case
  tools/bench/run lone --circusd-flags='--io epoll'

exit codes: 0 all targets met, 1 a set-up failed, 2 bad usage, 3 a target was missed"""


@dataclass(frozen=True)
class Options:
    setups: list[str]
    servers: list[str]
    rates: list[str]
    files: list[int]
    loads: list[int]
    seed: int
    repeats: int
    shrink: int
    circusd_flags: list[str]
    build: Path | None
    scratch: Path
    json: Path | None
    charts: Path | None
    verbose: bool
    inside: Path | None


def _some_of(names: Collection[str]) -> Callable[[str], list[str]]:
    def split(text: str) -> list[str]:
        for name in text.split(","):
            if name not in names:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(names)}")
        return text.split(",")
    return split


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _counts(least: int, most: int) -> Callable[[str], list[int]]:
    def split(text: str) -> list[int]:
        counts = sorted(set(map(_count, text.split(","))))
        if counts[0] < least or counts[-1] > most:
            raise argparse.ArgumentTypeError(f"each must be from {least} to {most}")
        return counts
    return split


def parse(setups: Collection[str]) -> Options:
    parser = argparse.ArgumentParser(
        prog="tools/bench/run", description="Measures Circus beside its peers. Needs root or sudo.",
        epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("setups", nargs="*", metavar="SETUP", default=list(setups),
        help=f"any of {', '.join(setups)} (default: all)")
    add("--servers", type=_some_of(SERVERS), default=list(SERVERS), metavar="LIST",
        help=f"nginx, and circusd by its policies (default: {','.join(SERVERS)})")
    add("--rates", type=_some_of(RATES), default=list(RATES), metavar="LIST",
        help=f"a crowd's link rates (default: {','.join(RATES)})")
    add("--files", type=_counts(1, MAX_FILES), default="1,4,16", metavar="LIST",
        help="how many files `load` spreads over (default: %(default)s)")
    add("--loads", type=_counts(*LOAD_RANGE_MIB), default="75,150,300,600", metavar="LIST",
        help="the MiB/s that `load` asks for (default: %(default)s)")
    add("--seed", type=int, default=1, metavar="N",
        help="decides a crowd's arrivals and rates (default: 1)")
    add("--repeats", type=_count, default=5, metavar="N",
        help="runs behind each median (default: 5)")
    add("--shrink", type=int, choices=(1, 2, 4, 8, 16, 32), default=1, metavar="N",
        help="divide sizes by 2, 4, 8, 16 or 32 for a quick trial, and drop the targets")
    add("--circusd-flags", type=shlex.split, default=[], metavar="FLAGS",
        help="further flags for circusd")
    add("--build", type=Path, default=os.environ.get("CIRCUS_BUILD"), metavar="DIR",
        help="use the programs in DIR as they are (default: $CIRCUS_BUILD, or else build build/)")
    add("--scratch", type=Path, default=Path("/var/tmp"), metavar="DIR",
        help="a folder on a real disk that all users can reach (default: /var/tmp)")
    add("--json", type=Path, metavar="FILE", help="also save the results here")
    add("--charts", type=Path, metavar="DIR", help="draw the charts of `load` into this folder")
    add("-v", "--verbose", action="store_true", help="show each download and the servers' logs")
    add("--inside", type=Path, help=argparse.SUPPRESS)
    options = Options(**vars(parser.parse_intermixed_args()))
    for name in options.setups:
        if name not in setups:
            parser.error(f"there is no set-up {name!r}; choose from {', '.join(setups)}")
    for flag, folder in (("--scratch", options.scratch), ("--charts", options.charts),
                         ("--json", options.json and options.json.parent)):
        if folder and not folder.is_dir():
            parser.error(f"{flag}: {folder} is not a folder")
    return options
