"""The charts of the `load` set-up, drawn by gnuplot."""

from collections.abc import Sequence
from pathlib import Path

from .processes import run
from .report import Row

# These stay apart in grey and for the colour-blind.
STYLES = {"nginx": "linecolor '#d55e00' pointtype 5", "Circus": "linecolor '#0072b2' pointtype 7"}
COMMON = """
set border 3 linecolor '#666666'
set tics nomirror textcolor '#333333'
set grid ytics linetype 1 linecolor '#e4e4e4'
set key top left reverse Left
set xlabel 'Load asked for, MiB/s'
set xrange [0:*]
set yrange [0:*]
set offsets 0, 20, 0, 0
set autoscale xfixmax
"""


def _plot(rows: Sequence[Row], column: str) -> str:
    """A line for each server that has this column."""
    servers = [server for server in STYLES if f"{server} {column}" in rows[0].figures]
    lines = ["plot " + ", ".join(
        f"'-' with linespoints linewidth 2.5 pointsize 0.7 {STYLES[server]} title '{server}'"
        for server in servers)]
    for server in servers:
        lines += [f"{row.figures['load MiB/s'].value} {row.figures[f'{server} {column}'].value}"
                  for row in rows]
        lines.append("e")
    return "\n".join(lines)


def _draw(path: Path, width: int, commands: Sequence[str]) -> None:
    terminal = f"set terminal svg size {width},360 font 'sans-serif,14' background 'white'"
    path.write_text(run(["gnuplot"], "\n".join([terminal, COMMON, *commands, ""])))


def draw(folder: Path, rows: Sequence[Row]) -> None:
    """Writes throughput.svg and, if there was a run on one file, download-time.svg."""
    by_files: dict[float, list[Row]] = {}
    for row in rows:
        by_files.setdefault(row.figures["files"].value, []).append(row)
    if 1 in by_files:
        _draw(folder / "download-time.svg", 640, [
            "set title 'One file, four times the size of memory'",
            "set ylabel 'Download time, seconds'", _plot(by_files[1], "seconds")])
    most = max(figure.value for row in rows for name, figure in row.figures.items()
               if name.endswith("MiB/s"))
    _draw(folder / "throughput.svg", 320 * len(by_files), [
        f"set multiplot layout 1,{len(by_files)}", "set ylabel 'Sent, MiB/s'", "set xtics 200",
        f"set yrange [0:{most * 1.05}]",
        *(f"set title '{files} file{'' if files == 1 else 's'}'\n{_plot(same, 'MiB/s')}"
          for files, same in by_files.items()),
        "unset multiplot"])
