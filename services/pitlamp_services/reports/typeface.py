"""Paragraphs of plain text for a PDF, in the widest font that the machine has."""

from functools import cache
from pathlib import Path
from xml.sax.saxutils import escape

from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

_SYSTEM_FONTS = Path("/usr/share/fonts")


@cache
def font(*, is_bold: bool = False) -> TTFont:
    """DejaVu Sans has Greek and Cyrillic. Vera, which comes with reportlab, is Western only."""
    wide, shipped = (
        ("DejaVuSans-Bold.ttf", "VeraBd.ttf") if is_bold else ("DejaVuSans.ttf", "Vera.ttf")
    )
    chosen = TTFont(wide, str(next(_SYSTEM_FONTS.rglob(wide), shipped)))
    registerFont(chosen)
    return chosen


def printable(text: str) -> str:
    """A character that the font lacks is given by its number, so that names stay distinct."""
    glyphs = font().face.charToGlyph
    return "".join(
        each if ord(each) in glyphs and ord(each) <= 0xFFFF else f"[U+{ord(each):04X}]"
        for each in " ".join(text.split())
    )


def paragraph(text: str, size: float = 9, *, is_bold: bool = False, **style: object) -> Paragraph:
    name = font(is_bold=is_bold).fontName
    look = ParagraphStyle("text", fontName=name, fontSize=size, leading=size * 1.4, **style)
    return Paragraph(escape(printable(text)), look)
