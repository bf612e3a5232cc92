"""The formatters and linters. Each counts as one check."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .builds import SANITIZED
from .tally import Tally
from .tree import CORES, ROOT, cpp_files, javascript_files, python_files, run, shell_files


def _lint(files: list[Path], *command: str) -> Tally:
    return Tally.one(run(*command, *files) == 0) if files else Tally()


def clang_format() -> Tally:
    return _lint(cpp_files(), "clang-format-19", "--dry-run", "--Werror")


def shellcheck() -> Tally:
    return _lint(shell_files(), "shellcheck")


def flake8() -> Tally:
    return _lint(python_files(), "/usr/bin/python3", "-m", "flake8")


def mypy() -> Tally:
    sources = [path for path in python_files() if path.parts[0] != "tests"]
    return _lint(sources, "/usr/bin/python3", "-m", "mypy")


def eslint() -> Tally:
    # Only Debian's own build of Node.js looks for Debian's modules by itself.
    return _lint(javascript_files(), "env", "NODE_PATH=/usr/share/nodejs", "/usr/bin/eslint",
                 "--format=unix")


def tsc() -> Tally:
    return Tally.one(run("/usr/bin/tsc", "--project", "server/web/assets") == 0)


def _tidy_one(source: Path) -> bool:
    program = shutil.which("clang-tidy-22") or "clang-tidy-19"
    result = subprocess.run([program, "--quiet", "--config-file=.clang-tidy",
                             "-p", SANITIZED.folder, source], cwd=ROOT,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    if result.returncode != 0:
        print(f"{source}:\n{result.stdout}", end="")
    return result.returncode == 0


def clang_tidy() -> Tally:
    """Takes the unity build's sources, since most of its time goes to the system's headers."""
    SANITIZED.compile()  # For the compile commands and any generated headers.
    commands = json.loads((SANITIZED.folder / "compile_commands.json").read_text())
    sources: list[Path] = [SANITIZED.folder / command["file"] for command in commands]
    sources.sort(key=lambda source: -source.stat().st_size)  # The longest must not start last.
    with ThreadPoolExecutor(CORES) as pool:
        clean = list(pool.map(_tidy_one, sources))
    print(f"{sum(clean)} of {len(sources)} targets are clean.")
    return Tally.one(all(clean))
