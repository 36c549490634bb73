"""The pieces of a self-contained page. Every function here escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

from matplotlib import rc_context, rcParamsDefault
from matplotlib.figure import Figure
from matplotlib.text import Text

from reliability_fem.report.fonts import missing_characters
from reliability_fem.result.table import Table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: .6rem }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .6rem; border-bottom: 1px solid #d5d9de }
.answer, .warning { padding: .7rem 1rem; border-left: 5px solid #1f5fa8; background: #eef4fb }
.answer { font-size: 1.15rem }
.warning { border-color: #d9730d; background: #fdf3e7; margin: .5rem 0 }
.figures { display: grid; grid-template-columns: 1fr 1fr; gap: 1.2rem 2rem; align-items: start }
@media screen and (max-width: 44rem) { .figures { grid-template-columns: 1fr } }
figure { margin: 0; break-inside: avoid } img { width: 100% }
figcaption, .aside { font-size: .88rem; color: #505862 }
.table { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem;
        overflow-wrap: normal }
th, td { padding: .2rem 1.2rem .2rem 0; text-align: left; vertical-align: top;
         border-bottom: 1px solid #e6e8eb }
pre { background: #f5f6f8; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
"""
# Even a flaw in the escaping could then neither run a script nor reach a network.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[str]) -> str:
    """Return a whole page of the HTML `parts`."""
    body = "\n".join(part for part in parts if part)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )


def section(title: str, *parts: str) -> str:
    """Return the HTML `parts` under a heading; nothing if they are all empty."""
    return f"<h2>{escape(title)}</h2>\n{''.join(parts)}" if any(parts) else ""


def paragraph(text: str, kind: str = "text") -> str:
    """Return a paragraph; `kind` may be "answer", "warning" or "aside"."""
    return f'<p class="{kind}">{escape(text)}</p>'


def code(text: str) -> str:
    """Return text in a fixed-width block."""
    return f"<pre>{escape(text)}</pre>"


def facts(rows: Iterable[tuple[str, Any]]) -> str:
    """Return a table of labels and values."""
    cells = "".join(f"<tr><th>{escape(k)}</th><td>{escape(str(v))}</td></tr>" for k, v in rows)
    return f'<div class="table"><table>{cells}</table></div>'


def table(content: Table) -> str:
    """Return a table that scrolls if it is too wide."""
    return f'<div class="table">{content.to_html()}</div>'


def figures(parts: Sequence[str]) -> str:
    """Return figures side by side."""
    return f'<div class="figures">{"".join(parts)}</div>' if parts else ""


def figure(plot: Callable[..., Any], caption: str, *arguments: Any, **options: Any) -> str:
    """Return ``plot(*arguments, ax=..., **options)`` as an embedded picture with a caption."""
    picture = io.BytesIO()
    # The user's own Matplotlib settings (LaTeX text, a dark style) must not reach the report.
    defaults: Any = {key: value for key, value in rcParamsDefault.items() if key != "backend"}
    defaults["svg.fonttype"] = "none"
    with rc_context(defaults), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws those
        canvas = Figure(figsize=(5.0, 3.5))
        plot(*arguments, ax=canvas.subplots(), **options)
        texts = [text for text in canvas.findobj(Text) if missing_characters(text.get_text())]
        # The margin allows for the browser's font being wider than the one that was measured.
        kind, media_type, margin = ("svg", "svg+xml", 0.25) if texts else ("png", "png", 0.1)
        canvas.savefig(picture, format=kind, dpi=170, bbox_inches="tight", pad_inches=margin)
    source = f"data:image/{media_type};base64,{base64.b64encode(picture.getvalue()).decode()}"
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
