"""Summaries for notebooks."""

from collections.abc import Iterable, Mapping
from html import escape


def summary_html(subject: object, rows: Mapping[str, Iterable[float]]) -> str:
    """Return an object's one-line description above a table of numbers, each row after its name."""
    lines = (
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{_written(number)}</td>' for number in numbers)}</tr>"
        for name, numbers in rows.items()
    )
    return f"<p>{escape(repr(subject)[1:-1])}</p><table>{''.join(lines)}</table>"


def _written(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.3g}"
