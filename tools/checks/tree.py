"""Finding the project's files, and running commands among them."""

import os
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE_FOLDERS = ("proto", "common", "server", "client", "tests", "tools", "systemd", ".ci")
GENERATED_FOLDERS = {"__pycache__", "node_modules"}
CORES = len(os.sched_getaffinity(0))


def run(*command: str | Path, env: Mapping[str, str] | None = None) -> int:
    """Runs a command in the project's root, with `env` added, and returns its exit code."""
    return subprocess.call(command, cwd=ROOT, env={**os.environ, **(env or {})},
                           stdin=subprocess.DEVNULL)


def _files() -> Iterator[Path]:
    for folder in SOURCE_FOLDERS:
        for path in sorted((ROOT / folder).rglob("*")):
            relative = path.relative_to(ROOT)
            if path.is_file() and GENERATED_FOLDERS.isdisjoint(relative.parts):
                yield relative


def _is_script(path: Path, interpreters: tuple[bytes, ...]) -> bool:
    with open(ROOT / path, "rb") as file:
        first_line = file.readline(200).rstrip()
    return first_line.startswith(b"#!") and first_line.endswith(interpreters)


def cpp_files() -> list[Path]:
    return [path for path in _files() if path.suffix in (".h", ".cpp")]


def javascript_files() -> list[Path]:
    return [path for path in _files() if path.suffix == ".js"]


def python_files() -> list[Path]:
    return [path for path in _files() if path.suffix == ".py" or _is_script(path, (b"python3",))]


def shell_files() -> list[Path]:
    return [path for path in _files()
            if path.suffix in (".sh", ".bash") or _is_script(path, (b"/sh", b"bash"))]
