"""Settings as they are typed on the command line: from flags to a mode, and from a mode back to flags."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from floodmorse.modes.base import Mode
from floodmorse.modes.registry import MODES, mode_for
from floodmorse.modes.settings import Setting
from floodmorse.runtime.errors import Argument, UsageError, argument


def choose_mode(name: str | None, settings: Mapping[str, Any], workers: int | None = None) -> Mode:
    """Return a mode with checked settings. None and False count as not given."""
    kind = mode_for(name, settings)
    given = {
        key: value
        for key, value in settings.items()
        if value is not None and not (value is False and uses(key))
    }
    for key in given:
        if (takers := uses(key)) and kind.name not in takers:
            raise not_for_mode(key, kind.name, takers)
    mode = kind(given, workers)
    mode.check(mode.values)
    return mode


def uses(name: str) -> dict[str, Setting]:
    """Return, by the name of each mode that has a setting of this name or alias, that setting."""
    return {mode.name: setting for mode in MODES.values() if (setting := mode.option(name))}


def not_for_mode(name: str, mode: str, others: Iterable[str]) -> UsageError:
    """Return the error for an argument that only other modes take."""
    choices = " or ".join(argument("mode", other) for other in others)
    return UsageError(
        f"{argument(name)} does not apply to {argument('mode', mode)}. Leave it out, or use {choices}."
    )


def as_record(mode: Mode) -> dict[str, Any]:
    """Return a mode's name and the settings that it was given, named as their flags are."""
    record = {"mode": mode.name}
    for name, value in mode.given.items():
        record |= uses(name)[mode.name].recorded(value)
    return record


def flag_for(name: str) -> str:
    """Return the flag that stands for a Python argument."""
    key = next((setting.key for setting in uses(name).values()), name)
    return "-o" if key == "output" else f"--{key.replace('_', '-')}"


def as_flag(named: Argument) -> str:
    """Spell an argument as it is typed on the command line."""
    flag, text = flag_for(named.name), shlex.quote(named.text) if named.name == "pattern" else named.text
    return flag if named.literal in ("", "True") else f"{flag} {text}"


def as_flags(mode: Mode | type[Mode], chosen: Sequence[Mapping[str, Any]]) -> str:
    """Write the settings chosen for some frames as flags. Those that have no flag are left out."""
    flagged, words = {setting.name for setting in mode.settings if setting.help}, []
    for name in (name for name in chosen[0] if name in flagged):
        values = [frame[name] for frame in chosen if frame.get(name) is not None]
        if not values or values[0] is False:
            continue
        if isinstance(values[0], list):
            values = [",".join(map(str, value)) for value in values]
        if any(value != values[0] for value in values):
            words_of = list(dict.fromkeys(map(str, values)))
            are_words = any(isinstance(value, str) for value in values)
            span = (
                " or ".join(words_of[:2]) + ", ..." * (len(words_of) > 2)
                if are_words
                else f"{min(values)} to {max(values)}"
            )
            words.append(f"{flag_for(name)} ({span})")
        else:
            words.append(flag_for(name) if values[0] is True else f"{flag_for(name)} {values[0]}")
    return " ".join(words)


def as_typed(settings: Mapping[str, Any]) -> str:
    """Write a record's settings as flags, quoted for a shell. Those at their default are left out."""
    defaults = {setting.key: setting.default for setting in MODES[settings["mode"]].settings}
    words = []
    for name, value in settings.items():
        has_flag = all(setting.help for setting in uses(name).values())
        if name == "divisions":
            words.append("--no-divisions")
        if not has_flag or value is None or value is False or value == defaults.get(name):
            continue
        words.append(flag_for(name))
        if value is not True:
            words.append(_as_word(value))
    return shlex.join(words)


def _as_word(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_as_word, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
