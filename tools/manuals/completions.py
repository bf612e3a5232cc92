"""A manual as completions for bash, zsh and fish."""

import re
import shlex

from help_text import Entry, Manual


def _is_folder(value: str) -> bool:
    return value in ("DIR", "MOUNTPOINT")


def _is_file(value: str) -> bool:
    return value in ("FILE", "URL_LIST")


def _choices(value: str) -> str:
    """Separated by spaces; empty if the value is not a choice."""
    return value.replace("|", " ") if re.fullmatch(r"[a-z-]+(\|[a-z-]+)+", value) else ""


def _takes_a_folder(manual: Manual) -> bool:
    return any(map(_is_folder, re.findall(r"\w+", manual.usage)))


def _bash_reply(value: str) -> str:
    if _is_folder(value) or _is_file(value):
        kind = "-d" if _is_folder(value) else "-f"
        return f'compopt -o filenames; mapfile -t COMPREPLY < <(compgen {kind} -- "$word")'
    if _choices(value):
        return f'mapfile -t COMPREPLY < <(compgen -W "{_choices(value)}" -- "$word")'
    return ":"


def bash(manual: Manual) -> str:
    function = "_" + manual.name.replace("-", "_")
    names = " ".join(name for option in manual.options() for name in option.names)
    cases = "".join(f"    {'|'.join(option.names)}) {_bash_reply(option.value)}; return ;;\n"
                    for option in manual.options() if option.value)
    return f"""\
{function}() {{
  local word=$2 previous=$3
  COMPREPLY=()
  # bash splits --name=value at the sign.
  if [[ $previous == = ]]; then previous=${{COMP_WORDS[COMP_CWORD - 2]}}; fi
  if [[ $word == = ]]; then word=; fi
  case $previous in
{cases}  esac
  if [[ $word == -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W "{names}" -- "$word")
  else
    {_bash_reply("DIR" if _takes_a_folder(manual) else "")}
  fi
}}
complete -F {function} {manual.name}
"""


def _zsh_action(value: str) -> str:
    if _is_folder(value) or _is_file(value):
        return "_files -/" if _is_folder(value) else "_files"
    return f"({_choices(value)})" if _choices(value) else " "


def _zsh_specification(name: str, option: Entry) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([][:\\])", r"\\\1", text)

    if not option.value:
        return f"{name}[{escaped(option.help)}]"
    joiner = "=" if name.startswith("--") else "+"
    return (f"*{name}{joiner}[{escaped(option.help)}]:{escaped(option.value)}:"
            + _zsh_action(option.value))


def zsh(manual: Manual) -> str:
    specifications = [_zsh_specification(name, option)
                      for option in manual.options() for name in option.names]
    specifications.append("*:folder:_files -/" if _takes_a_folder(manual) else "*:URL:_urls")
    return (f"#compdef {manual.name}\n\n_arguments -s -S"
            + "".join(f" \\\n  {shlex.quote(each)}" for each in specifications) + "\n")


def fish(manual: Manual) -> str:
    folders = ["-a", "(__fish_complete_directories)"]
    commands = [["-f", *(folders if _takes_a_folder(manual) else [])]]
    for option in manual.options():
        words = [word for name in option.names
                 for word in ("-l" if name.startswith("--") else "-s", name.lstrip("-"))]
        if _is_file(option.value):
            words += ["-r", "-F"]
        elif _is_folder(option.value):
            words += ["-x", *folders]
        elif option.value:
            words += ["-x", "-a", _choices(option.value)]
        commands.append([*words, "-d", option.help.replace("\\", "\\\\")])
    return "".join(shlex.join(["complete", "-c", manual.name, *each]) + "\n" for each in commands)
