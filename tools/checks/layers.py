"""Checks that includes only point down the project's layers."""

import posixpath
import re

from .tally import Tally
from .tree import ROOT, SOURCE_FOLDERS, cpp_files

# What each folder may include besides itself. tests/ and tools/ may include anything.
BELOW = {
    "proto": (),
    "common": ("proto",),
    "server": ("proto", "common"),
    "client": ("proto", "common"),
}
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def _fault(folder: str, included: str) -> str | None:
    target = posixpath.normpath(included).split("/")[0]
    if target == "..":
        return "name included files from the project's root"
    # libsystemd's headers share the name of a folder of ours.
    ours = target in SOURCE_FOLDERS and (ROOT / included).exists()
    if ours and target not in (folder, *BELOW[folder]):
        return f"{folder}/ may not include from {target}/"
    return None


def includes_point_down() -> Tally:
    files = [path for path in cpp_files() if path.parts[0] in BELOW]
    clean = True
    for path in files:
        for number, line in enumerate((ROOT / path).read_text("utf-8").splitlines(), start=1):
            include = INCLUDE.match(line)
            if include and (fault := _fault(path.parts[0], include[1])):
                print(f"{path}:{number}: {fault}")
                clean = False
    return Tally.one(clean) if files else Tally()
