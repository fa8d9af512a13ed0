"""The compact view that a notebook shows of data and of a model."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MAX_LABEL_LENGTH = 30


def summary_table(title: str, facts: Mapping[str, object], modes: Sequence[Any]) -> str:
    """HTML for a few facts, and for each mode its size and its first and last labels. All text is escaped."""
    rows = [*facts.items(), *((mode.name, _extent(mode)) for mode in modes)]
    body = "".join(
        f'<tr><th style="text-align:right">{escape(str(name))}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in rows
    )
    # The classes keep MathJax from reading a label such as "$5 to $10" as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left"><b>{escape(title)}</b></caption>{body}</table>'
    )


def _extent(mode: Any) -> str:
    if mode.labels is None:
        return f"{mode.size:,} positions"
    if mode.size <= 4:
        return f"{mode.size} labels: {_listed(mode.labels)}"
    return f"{mode.size:,} labels: {_listed(mode.labels[:2])}, …, {_listed(mode.labels[-1:])}"


def _listed(labels: Iterable[object]) -> str:
    texts = (str(label) for label in labels)
    return ", ".join(text if len(text) <= _MAX_LABEL_LENGTH else text[:_MAX_LABEL_LENGTH] + "…" for text in texts)
