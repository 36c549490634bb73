"""Users' names in any script. Matplotlib's own font lacks Chinese, Japanese, Thai and many more.

A plot takes such characters from any installed font that has them. The report goes further, since
it is often written on a cluster with no fonts and read elsewhere: such a figure is an SVG picture
that holds its text as text, which the reader's browser draws.
"""

import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def can_draw(text: str) -> bool:
    """Return whether `text` will be legible in a figure, and warn if it will not."""
    if rcParams["svg.fonttype"] == "none" or all(map(_family_with, missing_characters(text))):
        return True
    warnings.warn(
        "No installed font has all the characters of a name, so the plot shows a stand-in. Install "
        "one, such as Noto Sans CJK, or set rcParams['svg.fonttype'] = 'none' and save as SVG.",
        stacklevel=1,
    )
    return False


def missing_characters(text: str) -> list[str]:
    """Return the characters of `text` that the current font lacks."""
    unusual = [character for character in text if not character.isascii()]
    if not unusual:
        return []
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return [character for character in unusual if not font.get_char_index(ord(character))]


def add_fallbacks(artist: Artist) -> None:
    """Give each text within `artist` the further fonts that its characters need."""
    for text in artist.findobj(Text):
        families = filter(None, map(_family_with, missing_characters(text.get_text())))
        if further := list(dict.fromkeys(families)):
            text.set_fontfamily([*text.get_fontfamily(), *further])


@cache
def _family_with(character: str) -> str | None:
    """Return the name of an installed font that has `character`, a sans-serif one if there is."""
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda e: "Sans" not in e.name):
        # A family's bold or italic face may have more characters than the one that is drawn. The
        # last resort font has every character, as a box.
        is_regular = entry.style == "normal" and entry.weight in (*range(300, 501), "normal")
        if is_regular and not entry.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # removed since Matplotlib listed it, or damaged
                if FT2Font(entry.fname).get_char_index(ord(character)):
                    return entry.name
    return None
