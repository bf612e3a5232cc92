"""Runs the chosen set-ups, going on after one that fails."""

import os
import sys

from . import charts, report
from .lab import Lab
from .launch import launch
from .options import parse
from .processes import BenchError
from .setups import SETUPS

EXIT_FAILED = 1
EXIT_MISSED = 3
EXIT_INTERRUPTED = 130


def main() -> int:
    options = parse(SETUPS)
    if options.inside is None:
        return launch(options)

    os.umask(0o022)  # The servers run as another user.
    lab = Lab(options, options.inside)
    results: list[report.Result] = []
    print(report.machine())
    for name in options.setups:
        result = report.Result(name)
        results.append(result)
        try:
            for row in SETUPS[name](lab):
                result.rows.append(row if options.shrink == 1 else row.without_targets())
        except BenchError as error:
            result.failure = str(error)
        print(f"\n{result}\n")
        if options.json:
            report.save(options.json, options, results)
        if options.charts and name == "load" and result.rows:
            charts.draw(options.charts, result.rows)
    if any(result.failure for result in results):
        return EXIT_FAILED
    return EXIT_MISSED if any(result.missed for result in results) else 0


try:
    sys.exit(main())
except BenchError as failure:
    sys.exit(f"tools/bench/run: {failure}")
except KeyboardInterrupt:
    sys.exit(EXIT_INTERRUPTED)
