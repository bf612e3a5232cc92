"""A manual as a man page."""

import re

from help_text import Entry, Manual, Section

HEADINGS = {"Positionals": "ARGUMENTS", "Exit codes": "EXIT STATUS"}
ESCAPES = str.maketrans({"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", "~": r"\(ti",
                         "^": r"\(ha"})


def _text(text: str) -> str:
    """A leading dot would make the line a request."""
    return r"\&" + text.translate(ESCAPES)


def _entry(entry: Entry) -> list[str]:
    names = ", ".join(rf"\fB{_text(name)}\fR" for name in entry.names or [entry.term])
    value = rf" \fI{_text(entry.value)}\fR" if entry.value else ""
    return [".TP", names + value, _text(entry.help)]


def _section(section: Section, follows_options: bool) -> list[str]:
    if not section.title:
        return [".PP", *map(_text, section.lines)]
    if follows_options and section.options():
        heading = f".SS {section.title}"
    else:
        heading = f".SH {HEADINGS.get(section.title, section.title.upper())}"
    if section.title != "Examples":
        return [heading, *(line for entry in section.entries() for line in _entry(entry))]
    lines = [heading]
    for example in section.lines:
        command, *remark = re.split(r"\s{2,}(?:# )?", example.strip(), maxsplit=1)
        lines += [".TP" if remark else ".PP", rf"\fB{_text(command)}\fR", *map(_text, remark)]
    return lines


def roff(manual: Manual) -> str:
    purpose = manual.summary.split(". ")[0].rstrip(".")
    lines = [f'.TH {manual.name.upper()} 1 "" "Circus {manual.version}" "Circus Manual"',
             ".nh", ".ad l",
             ".SH NAME", rf"{manual.name} \- {purpose[0].lower()}{purpose[1:]}",
             ".SH SYNOPSIS", rf"\fB{_text(manual.name)}\fR {_text(manual.usage)}",
             ".SH DESCRIPTION", _text(manual.summary)]
    follows_options = False
    for section in manual.sections:
        lines += _section(section, follows_options)
        follows_options = bool(section.options())
    return "\n".join(lines) + "\n"
