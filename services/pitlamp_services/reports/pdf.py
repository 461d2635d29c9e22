"""A report on A4."""

import threading
from collections.abc import Iterator
from io import BytesIO

from reportlab.graphics.shapes import Drawing, Line, Rect
from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import CondPageBreak, Flowable, SimpleDocTemplate, Spacer, Table

from pitlamp_services.reports.report import AlarmGroup, AssetReport, HealthReport
from pitlamp_services.reports.typeface import font, paragraph, printable
from pitlamp_services.reports.wording import Figures, Wording
from pitlamp_services.settings import Settings

_MARGIN, _FRAME_PADDING = 48, 6
_WIDTH = A4[0] - 2 * (_MARGIN + _FRAME_PADDING)
_QUIET = "#5a6874"
_BARS = {"green": (6, "#a9c4ba"), "amber": (12, "#a86400"), "red": (18, "#b3261e")}
_fonts_in_use = threading.Lock()  # reportlab's fonts are global, and not safe across threads


def file_name(report: HealthReport) -> str:
    return f"health-report-{report.site.id}-{report.first_day}-{report.last_day}.pdf"


def as_pdf(report: HealthReport, language: str, settings: Settings) -> bytes:
    words, file = Wording(report, language, settings), BytesIO()
    title = f"{words.translate('Health report')}: {report.site.name}"
    document = SimpleDocTemplate(
        file,
        pagesize=A4,
        title=title,
        author=settings.brand_name,
        lang=language,
        **{f"{side}Margin": _MARGIN for side in ("left", "right", "top", "bottom")},
    )

    def footer(canvas: Canvas, _: SimpleDocTemplate) -> None:
        canvas.setFont(font().fontName, 8)
        canvas.setFillColor(_QUIET)
        line = f"{printable(settings.brand_name):.60} · {report.first_day} - {report.last_day}"
        canvas.drawString(_MARGIN + _FRAME_PADDING, 28, line)
        canvas.drawRightString(_MARGIN + _FRAME_PADDING + _WIDTH, 28, str(canvas.getPageNumber()))

    with _fonts_in_use:
        brand_colour = settings.colour_brand or "#24506f"
        story = [
            paragraph(settings.brand_name, 12, is_bold=True, textColor=brand_colour, spaceAfter=8),
            paragraph(title, 18, is_bold=True),
            *_body(report, words),
        ]
        document.build(story, onFirstPage=footer, onLaterPages=footer)
    return file.getvalue()


def _body(report: HealthReport, words: Wording) -> Iterator[Flowable]:
    yield paragraph(report.site.organisation, textColor=_QUIET)
    yield paragraph(words.period(), textColor=_QUIET, spaceAfter=8)
    yield _figures(words.site_figures())
    yield from _alarms(report.site_alarms, words)
    for asset in report.assets:
        yield from _asset(asset, report, words)
    if not report.assets:
        yield paragraph(words.translate("No equipment has reported from this site yet."))
    yield Spacer(0, 18)
    yield paragraph(" ".join(words.notes()), 8, textColor=_QUIET)


def _asset(asset: AssetReport, report: HealthReport, words: Wording) -> Iterator[Flowable]:
    _ = words.translate
    yield CondPageBreak(140)
    yield paragraph(asset.name, 13, is_bold=True, spaceBefore=18, spaceAfter=4)
    yield _timeline(asset, report)
    yield _figures(words.asset_figures(asset))
    yield from _alarms(asset.alarms, words)
    if not asset.alarms:
        yield paragraph(_("No alarms in this period."), textColor=_QUIET, spaceBefore=4)
    if asset.parts:
        yield paragraph(_("Remaining life"), is_bold=True, spaceBefore=6, keepWithNext=True)
        yield from (paragraph(words.life(life)) for life in asset.parts)


def _alarms(alarms: list[AlarmGroup], words: Wording) -> Iterator[Flowable]:
    _ = words.translate
    for alarm in alarms:
        severity = _("Fault") if alarm.severity == "red" else _("Needs attention")
        yield CondPageBreak(60)
        yield paragraph(
            f"{severity}: {_(alarm.code)}",
            is_bold=True,
            textColor=_BARS[alarm.severity][1],
            spaceBefore=6,
        )
        yield paragraph(_(alarm.explanation))
        yield paragraph(words.remedy(alarm))
        yield paragraph(words.occurrences(alarm), 8, textColor=_QUIET)


def _figures(figures: Figures) -> Table:
    cells = [
        [paragraph(name, 8, textColor=_QUIET), paragraph(value, 10, is_bold=True)]
        for name, value in figures
    ]
    style = [("VALIGN", (0, 0), (-1, -1), "TOP"), ("LEFTPADDING", (0, 0), (-1, -1), 0)]
    return Table([cells], colWidths=_WIDTH / len(cells), style=style, splitInRow=1)


def _timeline(asset: AssetReport, report: HealthReport) -> Drawing:
    """Height tells the lights apart as well as colour, so it survives a grey printer."""
    drawing, length = Drawing(_WIDTH, 20), report.end - report.start
    drawing.add(Line(0, 0, _WIDTH, 0, strokeColor=HexColor(_QUIET), strokeWidth=0.3))
    for light, (height, colour) in _BARS.items():
        for spell in (each for each in asset.spells if each.light == light):
            left = _WIDTH * ((spell.start - report.start) / length)
            width = max(_WIDTH * ((spell.end - spell.start) / length), 0 if light == "green" else 1)
            drawing.add(Rect(left, 0, width, height, fillColor=HexColor(colour), strokeColor=None))
    return drawing
