"""The fixed parts of an .xlsx file, as ECMA-376 lays them down."""

from collections.abc import Sequence
from enum import IntEnum
from xml.sax.saxutils import escape, quoteattr

TEXTS = "xl/sharedStrings.xml"
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _LINKS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'


class Style(IntEnum):
    PLAIN = 0
    BOLD = 1
    QUOTED = 2  # text that would be run as a formula once it is edited
    WHOLE = 3
    DECIMALS = 4
    SHARE = 5
    DATE = 6
    AMONG_TEXT = 7


_STYLES = (
    '<numFmts><numFmt numFmtId="164" formatCode="0.0%"/><numFmt numFmtId="165" formatCode="yyyy-mm-dd"/></numFmts>'
    '<fonts><font><sz val="11"/><name val="Calibri"/></font>'
    '<font><b/><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
    "<borders><border><left/><right/><top/><bottom/><diagonal/></border></borders>"
    '<cellStyleXfs><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs><xf numFmtId="0"/><xf numFmtId="0" fontId="1" applyFont="1"/><xf numFmtId="0" quotePrefix="1"/>'
    '<xf numFmtId="3" applyNumberFormat="1"/><xf numFmtId="4" applyNumberFormat="1"/>'
    '<xf numFmtId="164" applyNumberFormat="1"/>'
    '<xf numFmtId="165" applyNumberFormat="1" applyAlignment="1"><alignment horizontal="left"/></xf>'
    '<xf numFmtId="4" applyNumberFormat="1" applyAlignment="1"><alignment horizontal="left"/></xf></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>'
)


def letter(position: int) -> str:
    return (letter(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def path_of(number: int) -> str:
    return f"xl/worksheets/sheet{number}.xml"


def document(tag: str, content: str, namespace: str = _MAIN) -> str:
    return f'{_DECLARATION}<{tag} xmlns="{namespace}">{content}</{tag}>'


def _links(targets: Sequence[tuple[str, str]]) -> str:
    links = (
        f'<Relationship Id="rId{k}" Type="{_LINKS}/{kind}" Target="{path}"/>'
        for k, (kind, path) in enumerate(targets, 1)
    )
    return document("Relationships", "".join(links), f"{_SCHEMAS}/package/2006/relationships")


def package(titles: Sequence[str]) -> dict[str, str]:
    """Every file but the sheets and the texts, by its path."""
    parts = [("worksheet", path_of(k)) for k in range(1, len(titles) + 1)]
    parts += [("styles", "xl/styles.xml"), ("sharedStrings", TEXTS)]
    types = '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
    types += '<Default Extension="xml" ContentType="application/xml"/>'
    for kind, path in [("sheet.main", "xl/workbook.xml"), *parts]:
        types += f'<Override PartName="/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
    sheets = "".join(
        f'<sheet xmlns:r="{_LINKS}" name={quoteattr(title)} sheetId="{k}" r:id="rId{k}"/>'
        for k, title in enumerate(titles, 1)
    )
    quoted = (escape(title.replace("'", "''")) for title in titles)
    repeated_headers = "".join(
        f"""<definedName name="_xlnm.Print_Titles" localSheetId="{k}">'{title}'!$1:$1</definedName>"""
        for k, title in enumerate(quoted)
    )
    book = f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets>"
    return {
        "[Content_Types].xml": document("Types", types, f"{_SCHEMAS}/package/2006/content-types"),
        "_rels/.rels": _links([("officeDocument", "xl/workbook.xml")]),
        "xl/workbook.xml": document("workbook", f"{book}<definedNames>{repeated_headers}</definedNames>"),
        "xl/_rels/workbook.xml.rels": _links([(kind, path.removeprefix("xl/")) for kind, path in parts]),
        "xl/styles.xml": document("styleSheet", _STYLES),
    }


def opening(widths: Sequence[int], rows: int) -> str:
    """Of a sheet whose header stays in view, and which prints one page wide."""
    columns = "".join(f'<col min="{k}" max="{k}" width="{each}" customWidth="1"/>' for k, each in enumerate(widths, 1))
    return (
        f'{_DECLARATION}<worksheet xmlns="{_MAIN}"><sheetPr><pageSetUpPr fitToPage="1"/></sheetPr>'
        f'<dimension ref="A1:{letter(max(len(widths) - 1, 0))}{rows}"/><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
        f"{f'<cols>{columns}</cols>' if columns else ''}<sheetData>"
    )


def closing(shape: tuple[int, int], validations: str, heading: str) -> str:
    rows, columns = shape
    filtered = f'<autoFilter ref="A1:{letter(columns - 1)}{rows + 1}"/>' if columns else ""
    header = escape("&L" + (heading[:100].replace("&", "&&") or "&A"))
    return (
        f'</sheetData>{filtered}{validations}<pageSetup fitToHeight="0" orientation="landscape"/>'
        f"<headerFooter><oddHeader>{header}</oddHeader></headerFooter></worksheet>"
    )
