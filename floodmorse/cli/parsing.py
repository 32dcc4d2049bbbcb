"""What is added to Typer: options that come in groups, switches with an optional word, and plain help."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from typer.core import TyperCommand, TyperGroup

#: Each command, with its line in the program's help.
COMMANDS = {
    "segment": "Split images into regions, and write them as labels.",
    "learn": "Learn to find objects like those in a few labelled images.",
    "measure": "Measure labels that exist.",
    "track": "Link labels that exist over time.",
    "compare": "Compare with scikit-image's usual recipe on one image.",
    "score": "Score labels that exist against reference labels.",
    "persistence": "Compute the persistence diagram of an image.",
    "plot": "Draw regions, critical cells, the gradient or the flood.",
    "info": "Show a file's series, axes, spacing and channels.",
    "view": "Open an image in napari, to tune a mode and correct it.",
}


class OptionGroup(NamedTuple):
    """Options that reach a command as one value."""

    options: dict[str, Any]  #: by name, the annotation that declares each to Typer; its default is None
    gather: Callable[[dict[str, Any]], Any]  #: makes that value from theirs


def with_groups(**groups: OptionGroup) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer a group's options in place of the command's parameter that has the group's name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def ungrouped(**values: Any) -> None:
            gathered = {
                name: group.gather({option: values.pop(option) for option in group.options})
                for name, group in groups.items()
            }
            command(**values, **gathered)

        parameters = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name in groups:
                parameters += [
                    parameter.replace(name=option, annotation=annotation, default=None)
                    for option, annotation in groups[name].options.items()
                ]
            else:
                parameters.append(parameter)
        ungrouped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        ungrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return ungrouped

    return decorate


def optional_word(words: tuple[str, ...]) -> str:
    """Return the metavar of an option that may stand alone, and then has the value ""."""
    return f"[{'|'.join(words)}]"


class Command(TyperCommand):
    """A command whose options can have an `optional_word`, and whose help shows no Python types."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give an empty value to each option that is not followed by one of its optional words."""
        words = {
            flag: option.metavar[1:-1].split("|")
            for option in self.params
            if option.metavar and option.metavar.startswith("[")
            for flag in option.opts
        }
        filled = list(args)
        for at, given in enumerate(args[: args.index("--")] if "--" in args else args):
            following = args[at + 1] if at + 1 < len(args) else None
            if given in words and following not in words[given]:
                filled[at] = f"{given}="
        return super().parse_args(ctx, filled)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the usage, the description and the options."""
        arguments = [one for one in self.params if one.param_type_name == "argument"]
        usage = [f"{one.metavar}{'' if one.nargs == 1 else '...'}" for one in arguments]
        formatter.write_usage(ctx.command_path, " ".join([*usage, "[OPTIONS]"]))
        self.format_help_text(ctx, formatter)
        _write_options(self.get_params(ctx), formatter)


class Overview(TyperGroup):
    """The program itself, whose help lists the commands."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the usage, the description, the commands and the options."""
        formatter.write_usage(ctx.command_path, "COMMAND [ARGUMENTS]")
        self.format_help_text(ctx, formatter)
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))
        _write_options(self.get_params(ctx), formatter)


def _write_options(parameters: list[Any], formatter: Any) -> None:
    """List the parameters under the headings that they name."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for one in parameters:
        if one.param_type_name == "argument":
            heading, term = "Arguments", one.metavar
        else:
            heading = getattr(one, "rich_help_panel", None) or "Options"
            term = f"{', '.join(sorted(one.opts, key=len))} {one.metavar or ''}".strip()
        sections.setdefault(heading, []).append((term, one.help or ""))
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows)
