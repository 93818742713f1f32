"""Fonts for names in any script. Matplotlib's own draws Chinese or Japanese as empty boxes."""

from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def add_fonts(figure: Figure) -> None:
    """Let each text fall back on installed fonts that have the letters that its own lacks."""
    for text in figure.findobj(Text):
        if letters := [letter for letter in text.get_text() if not letter.isascii()]:
            file = font_manager.findfont(text.get_fontproperties())
            others = (_family_with(letter) for letter in letters if not _has(file, letter))
            families = [*text.get_fontfamily(), *filter(None, others)]
            text.set_fontfamily(list(dict.fromkeys(families)))


@cache
def _family_with(letter: str) -> str | None:
    # The font "Last Resort" has a box for every letter.
    fonts = (font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name)
    return next((font.name for font in fonts if _has(font.fname, letter)), None)


def _has(file: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # Matplotlib's list may name a font that has since gone.
        return False
