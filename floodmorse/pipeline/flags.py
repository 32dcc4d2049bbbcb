"""Settings as they are typed on the command line. The command, the report and napari all show them so."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from floodmorse.pipeline.modes import MODES, Mode, uses
from floodmorse.runtime.errors import Argument


def flag_for(name: str) -> str:
    """Return the flag that stands for a Python argument."""
    key = next((setting.key for setting in uses(name).values()), name)
    return "-o" if key == "output" else f"--{key.replace('_', '-')}"


def as_flag(named: Argument) -> str:
    """Spell an argument as it is typed on the command line."""
    flag = flag_for(named.name)
    return flag if named.literal in ("", "True") else f"{flag} {named.text}"


def as_flags(mode: Mode, chosen: Sequence[Mapping[str, Any]]) -> str:
    """Write the settings chosen for some frames as flags. Those that have no flag are left out."""
    flagged, words = {setting.name for setting in mode.settings}, []
    for name in (name for name in chosen[0] if name in flagged):
        values = [frame[name] for frame in chosen if frame.get(name) is not None]
        if not values or values[0] is False:
            continue
        if any(value != values[0] for value in values):
            are_words = isinstance(values[0], str)
            span = " or ".join(dict.fromkeys(values)) if are_words else f"{min(values)} to {max(values)}"
            words.append(f"{flag_for(name)} ({span})")
        else:
            words.append(flag_for(name) if values[0] is True else f"{flag_for(name)} {values[0]}")
    return " ".join(words)


def as_typed(settings: Mapping[str, Any]) -> str:
    """Write a record's settings as flags, quoted for a shell. Those at their default are left out."""
    defaults = {setting.key: setting.default for setting in MODES[settings["mode"]].settings}
    words = []
    for name, value in settings.items():
        if value is None or value is False or value == defaults.get(name):
            continue
        words.append(flag_for(name))
        if value is not True:
            words.append(_as_word(value))
    return shlex.join(words)


def _as_word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_as_word, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
