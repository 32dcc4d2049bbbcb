"""Patterns that say what the parts of file names mean, as in ``screen_{well}_s{site}_{channel}.tif``.

An image that lies in several files has a *joint name*: the pattern with all but its axes filled in, as in
``screen_A01_s1_{channel}.tif``. That stands wherever the name of a file does.
"""

import errno
import glob
import os
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from floodmorse.runtime.errors import UsageError, argument

#: The fields that are axes.
AXES = {"time": "T", "channel": "C", "z": "Z"}

_FIELD = re.compile(r"\{\{|\}\}|\{([^{}:]*)(:[^{}]*)?\}")
_TAKEN = (
    "file",
    "name",
    "label",
    "size",
    "regions",
    "coverage",
    "warnings",
    "error",
    "parent",
    "persistence",
)
_TOKEN = re.compile(r"[A-P]\d\d(?!\d)|[A-Za-z]+|\d+|.")
_BEFORE_CHANNEL = re.compile(r"(^|[^a-z])(c|ch|channel|w|d|wave)[-_ ]?$", re.IGNORECASE)


class Pattern:
    """Matches the last parts of paths. A field without a name matches anything, and means nothing."""

    def __init__(self, text: str) -> None:
        self.text, self.depth = text, text.count("/")
        self.names = list(dict.fromkeys(found[1] for found in _FIELD.finditer(text) if found[1]))
        try:
            _parser(text).parse("")
        except (ValueError, NotImplementedError, re.error) as error:
            raise UsageError(f"{argument('pattern', text)} cannot be read ({error}).") from None
        bad = [name for name in self.names if not name.isidentifier() or name in _TAKEN]
        if bad or not self.names:
            cause = f"cannot have a field called {bad[0]}" if bad else "has no field"
            raise UsageError(f"{argument('pattern', text)} {cause}. Write, say, '{{well}}_{{channel}}.tif'.")

    def values(self, path: Path) -> dict[str, str] | None:
        """Return the text of each field, or None if a path does not match."""
        parts = (
            path.parts if len(path.parts) > self.depth and ".." not in path.parts else path.resolve().parts
        )
        tail = "/".join(parts[-1 - self.depth :])
        found = _parser(self.text).parse(tail)
        return found and {name: tail[slice(*found.spans[name])] for name in self.names}

    def fields(self, path: Path) -> dict[str, str]:
        """Return the fields of a file or a joint name that are no axes."""
        return {
            name: text
            for name, text in (self.values(next(iter(files_of(path)), path)) or {}).items()
            if name not in AXES
        }

    def joint_name(self, path: Path, values: Mapping[str, str]) -> Path:
        """Return the name of the image that a file belongs to."""
        if AXES.keys().isdisjoint(self.names):
            return path
        root = (path if len(path.parts) > self.depth else path.resolve()).parents[self.depth]
        return root / fill(
            self.text, {name: _escaped(text) for name, text in values.items() if name not in AXES}
        )


@lru_cache(maxsize=16)
def _parser(text: str) -> Any:
    import parse

    return parse.compile(text, case_sensitive=True)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def fill(text: str, values: Mapping[str, str]) -> str:
    """Put some values in place of their fields."""
    return _FIELD.sub(lambda found: values.get(found[1], found[0]), text)


def without_fields(text: str) -> str:
    """Return a joint name's text with its axes left out."""
    return re.sub(r"[-_ .]*(\b|_)(ch|[cwzt])?\{[^{}]*\}|\{[^{}]*\}", "", text).strip("-_ ")


def is_joint(path: Path) -> bool:
    """Tell a joint name from that of a file."""
    return any(found[1] in AXES for found in _FIELD.finditer(str(path))) and not path.exists()


def files_with_places(joint: Path) -> dict[Path, dict[str, str]]:
    """Return the files of a joint name, each with its place along the axes."""
    first = next(
        at
        for at, part in enumerate(joint.parts)
        if any(one[1] in AXES or one[1] == "" for one in _FIELD.finditer(part))
    )
    root, pattern = Path(*joint.parts[:first]), Pattern("/".join(joint.parts[first:]))
    wild = _FIELD.sub(lambda found: found[0][0] if found[1] is None else "*", glob.escape(pattern.text))
    paths = (root / name for name in glob.glob(wild, root_dir=root))  # noqa: PTH207 (it skips hidden files)
    if not (found := {path: values for path in sorted(paths) if (values := pattern.values(path))}):
        raise FileNotFoundError(errno.ENOENT, "No such file or folder", str(joint))
    return found


def files_of(path: Path) -> list[Path]:
    """Return the files that a joint name or a plain one stands for, as far as they exist."""
    try:
        return list(files_with_places(path)) if is_joint(path) else [path] * path.exists()
    except FileNotFoundError:
        return []


def suggest_pattern(path: Path, channel: str) -> str | None:
    """Return a pattern, if a file's neighbours look like its other channels."""
    own = _TOKEN.findall(path.name)
    names = (_TOKEN.findall(name) for name in os.listdir(path.parent) if name.endswith(path.suffix))  # noqa: PTH208
    alike = [tokens for tokens in names if len(tokens) == len(own)]
    varying = {at: values for at in range(len(own)) if len(values := {one[at] for one in alike}) > 1}
    alone = _varying_alone(own, alike)
    likely = [at for at in alone if _BEFORE_CHANNEL.search("".join(own[:at]))]
    likely += [
        at for at in alone if not channel.isdecimal() and channel.casefold() in map(str.casefold, varying[at])
    ]
    likely += [at for at in alone if own[at].isalpha() and len(own[at]) > 1]
    if not likely:
        return None
    wells = [at for at in varying if re.fullmatch(r"[A-P]\d\d", own[at])][:1]
    others = [at for at in varying if at not in (likely[0], *wells)]
    fields = {at: f"part{number}" for number, at in enumerate(others, 1)} | dict.fromkeys(wells, "well")
    fields[likely[0]] = "channel"
    return "".join(f"{{{fields[at]}}}" if at in fields else _escaped(token) for at, token in enumerate(own))


def _varying_alone(own: list[str], others: Iterable[list[str]]) -> list[int]:
    """Return the places of the tokens in which some other name differs, and in nothing else."""
    differences = ([at for at, token in enumerate(other) if token != own[at]] for other in others)
    return sorted({places[0] for places in differences if len(places) == 1})
