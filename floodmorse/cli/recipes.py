"""The flags that make a recipe, from the description of the modes."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from floodmorse.cli.options import flag
from floodmorse.cli.parsing import Group, optional_word
from floodmorse.pipeline.flags import flag_for
from floodmorse.pipeline.modes import BASINS, MODES, Mode
from floodmorse.pipeline.precompiling import PRECOMPILER
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.settings import Channel, Depth, File, Number, Setting, Switch
from floodmorse.runtime.errors import UsageError


def recipe_group(only: Mode | None = None, *, without: Collection[str] = ()) -> Group:
    """Return --mode, --workers and the settings of every mode or `only` one, less some, as a `Recipe`."""
    modes = [only] if only else list(MODES.values())
    by_name: dict[str, dict[str, Setting]] = {}
    for mode in modes:
        for setting in mode.settings:
            if setting.name not in without:
                by_name.setdefault(setting.name, {})[mode.name] = setting

    options = {}
    if len(modes) > 1:
        choices = "; ".join(f"{mode.name}, {mode.finds}" for mode in modes)
        text = f"What to find: {choices}. The default is {BASINS.name}."
        options["mode"] = Annotated[str | None, flag("--mode", "KIND", None, text)]
    options["workers"] = Annotated[
        int | None, flag("--workers", "N", None, "Threads. Default: one for each core.")
    ]
    options |= {name: _declare(name, by_mode) for name, by_mode in by_name.items()}

    def gather(given: dict[str, Any]) -> Recipe:
        mode, workers = given.pop("mode", None), given.pop("workers")
        settings = {name: _parse(next(iter(by_name[name].values())), value) for name, value in given.items()}
        recipe = Recipe.of((only or BASINS).name if mode is None else mode, settings, workers)
        PRECOMPILER.recipe = recipe
        return recipe

    return Group(options, gather)


def _declare(name: str, by_mode: dict[str, Setting]) -> Any:
    """Return the annotation of a flag. Modes that mean different things by it each give their own help."""
    modes_by_help: dict[str, list[str]] = {}
    for mode, setting in by_mode.items():
        modes_by_help.setdefault(setting.help, []).append(mode)
    text = " ".join(
        help if len(modes_by_help) == 1 else f"For {_listed(modes)}: {help}"
        for help, modes in modes_by_help.items()
    )
    kind, metavar = _value_of(next(iter(by_mode.values())))
    return Annotated[
        kind | None, flag(flag_for(name), metavar, f"Settings for {_listed(list(by_mode))}", text)
    ]


def _listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _value_of(setting: Setting) -> tuple[type, str | None]:
    """Return the type that Typer is to parse, and what stands for the value in the help."""
    match setting:
        case Number():
            return int if setting.whole else float, setting.unit
        case Switch():
            return (str, optional_word(setting.variants)) if setting.variants else (bool, None)
        case Depth():
            return str, "DEPTH|auto"
        case Channel():
            return str, "NAME|N"
        case File():
            return Path, "FILE"
    return str, "KIND"


def _parse(setting: Setting, value: Any) -> Any:
    """Finish what Typer leaves as text."""
    if isinstance(setting, Switch) and value == "":
        return True
    if not isinstance(setting, Depth) or value is None:
        return value
    try:
        return "auto" if value.lower() == "auto" else float(value)
    except ValueError:
        raise UsageError(
            f"{flag_for(setting.name)} must be a depth such as 0.5, or auto, not {value!r}."
        ) from None
