"""How objects show in a notebook."""

from collections.abc import Iterable
from html import escape


def html_table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    """A heading and a text per row. A text may have several lines."""
    left = 'style="text-align: left; vertical-align: top"'
    body = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>"
        f'<pre style="margin: 0; white-space: pre-wrap">{escape(text)}</pre></td></tr>'
        for label, text in rows
    )
    return f"<table><caption {left}><b>{escape(title)}</b></caption>{body}</table>"
