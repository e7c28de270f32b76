"""A program: a workbook on standard input, its cells as JSON on standard output.

calamine gives an error such as `#REF!`, and a formula that was never worked out, as an empty cell.
That would read as no load, so such cells are looked up separately and given as text. So is what
is hidden, and each number that is shown as a percentage, which is given as a list of one.
"""

import io
import json
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_MAX_MEMORY_BYTES = 2 << 30
_NO_VALUE = "=(a formula with no saved value)"

_PERCENT = "%"
_WHOLE = -1
_MAX_COLUMNS = 16_384
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}

# The sheet's name, the row and column from 0, and `_PERCENT` or the text to show in that cell.
# With `_WHOLE` for its row it is a hidden column, and for its column a hidden row.
Marks = Iterator[tuple[str, int, int, str]]


def _sheets(data: bytes, max_cells: int) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive and archive.testzip():  # also where a part is larger than it says
        raise ValueError("it is damaged")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets: dict[str, list[list[Any]]] = {}
    hidden: dict[str, dict[str, list[int]]] = {}
    for about in book.sheets_metadata:
        hidden[about.name] = {} if about.visible == SheetVisibleEnum.Visible else {"sheet": []}
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            max_cells -= (last_row + 1) * (last_column + 1)
            if max_cells < 0:
                raise MemoryError
            values = sheet.to_python(skip_empty_area=False)
            sheets[about.name] = [[_plain(value) for value in row] for row in values]
    if archive is None:
        marks = _marks_in_xls(data)
    else:
        is_ods = "content.xml" in archive.namelist()
        marks = _marks_in_ods(archive) if is_ods else _marks_in_xlsx(archive)
    for name, row, column, text in marks:
        rows = sheets.get(name, [])
        if _WHOLE in (row, column):
            what = "column" if row == _WHOLE else "row"
            hidden.setdefault(name, {}).setdefault(what, []).append(max(row, column))
        elif text != _PERCENT:
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        else:
            with suppress(IndexError):
                if type(value := rows[row][column]) in (int, float):
                    rows[row][column] = [value]
    return {"sheets": sheets, "hidden": hidden}


def _is_percent(number_format: str) -> bool:
    """In quotes or after a backslash, the sign is only a label."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format)


def _plain(value: object) -> object:
    return value if type(value) in (int, float) else str(value)


def _marks_in_xls(data: bytes) -> Marks:
    import xlrd  # type: ignore[import-untyped]

    book = xlrd.open_workbook(
        file_contents=data, logfile=sys.stderr, ragged_rows=True, formatting_info=True
    )
    formats = {key for key, x in book.format_map.items() if _is_percent(x.format_str or "")}
    styles = {place for place, style in enumerate(book.xf_list) if style.format_key in formats}
    for sheet in book.sheets():
        yield from ((sheet.name, k, _WHOLE, "") for k, x in sheet.rowinfo_map.items() if x.hidden)
        yield from ((sheet.name, _WHOLE, k, "") for k, x in sheet.colinfo_map.items() if x.hidden)
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row, column, xlrd.error_text_from_code.get(cell.value, "#N/A")
                elif cell.xf_index in styles:
                    yield sheet.name, row, column, _PERCENT


def _marks_in_xlsx(archive: zipfile.ZipFile) -> Marks:
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    book = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    styles = (
        _percent_styles(archive.read(parts["xl/styles.xml"])) if "xl/styles.xml" in parts else ()
    )
    for sheet in book.iterfind(".//{*}sheet"):
        target = targets.get(_attributes(sheet).get("id"), "").lstrip("/").removeprefix("xl/")
        text = archive.read(parts[f"xl/{target}"]) if f"xl/{target}" in parts else b""
        if not styles and not re.search(rb"""t=["']e["']|[<:]f[ />]|hidden=["'][1t]""", text):
            continue
        name, row = sheet.get("name", ""), -1
        for _, element in ElementTree.iterparse(io.BytesIO(text)):
            tag, is_hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
            if tag == "col" and is_hidden:
                first, last = (min(int(element.get(k, 1)), _MAX_COLUMNS) for k in ("min", "max"))
                yield from ((name, _WHOLE, column, "") for column in range(first - 1, last))
            if tag != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            if is_hidden:
                yield name, row, _WHOLE, ""
            for cell in element:
                column = _column(cell.get("r", "")) if cell.get("r") else column + 1
                value, kind = cell.findtext("{*}v"), cell.get("t")
                is_unsaved = not value and kind not in ("str", "inlineStr")
                if kind == "e" or (is_unsaved and cell.find("{*}f") is not None):
                    yield name, row, column, value or _NO_VALUE
                elif cell.get("s", "0") in styles:
                    yield name, row, column, _PERCENT
            element.clear()


def _percent_styles(text: bytes) -> set[str]:
    root = ElementTree.fromstring(text)
    own = root.iterfind("{*}numFmts/{*}numFmt")
    formats = {x.get("numFmtId") for x in own if _is_percent(x.get("formatCode", ""))}
    formats |= _BUILT_IN_PERCENT_FORMATS
    styles = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return {str(place) for place, style in styles if style.get("numFmtId") in formats}


def _marks_in_ods(archive: zipfile.ZipFile) -> Marks:
    content = archive.read("content.xml")
    if not re.search(rb"formula=|visibility=|percentage", content):
        return
    for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
        name, row = _attributes(table).get("name", ""), 0
        column = 0
        for about in map(_attributes, table.iterfind(".//{*}table-column")):
            width = min(int(about.get("number-columns-repeated", 1)), _MAX_COLUMNS)
            if about.get("visibility", "visible") != "visible":
                yield from ((name, _WHOLE, column + k, "") for k in range(width))
            column += width
        for line in table.iterfind(".//{*}table-row"):
            column, height = 0, int(_attributes(line).get("number-rows-repeated", 1))
            if _attributes(line).get("visibility", "visible") != "visible" and any(line.itertext()):
                yield from ((name, row + k, _WHOLE, "") for k in range(height))
            for cell in line:
                about, text = _attributes(cell), "".join(cell.itertext()).strip()
                width = int(about.get("number-columns-repeated", 1))
                kind = about.get("value-type")
                is_error = kind == "error" or text.startswith(("#", "Err:"))
                is_broken = "formula" in about and (is_error or not (kind or len(cell)))
                if is_broken or kind == "percentage":
                    mark = (text or _NO_VALUE) if is_broken else _PERCENT
                    for place in range(height * width):
                        yield name, row + place // width, column + place % width, mark
                column += width
            row += height


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _column(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _main() -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    answer: dict[str, Any]
    try:
        answer = _sheets(sys.stdin.buffer.read(), int(sys.argv[1]))
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no `Exception`
        if "limit exceeded" in str(error):
            sys.exit(1)
        answer = {"error": str(error) or type(error).__name__}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
