"""Summaries for notebooks."""

from collections.abc import Iterable, Mapping
from html import escape


def summary_html(subject: object, rows: Mapping[str, Iterable[float]]) -> str:
    """Return an object's one-line description above a table of numbers, each row after its name."""
    description = repr(subject).removeprefix("<").removesuffix(">")
    table = "".join(_row(name, numbers) for name, numbers in rows.items())
    return f"<p>{escape(description)}</p><table>{table}</table>"


def _row(name: str, numbers: Iterable[float]) -> str:
    cells = "".join(f"<td>{_written(number)}</td>" for number in numbers)
    return f"<tr><th>{escape(name)}</th>{cells}</tr>"


def _written(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.3g}"
