"""A program: a workbook on standard input, its cells as JSON on standard output.

calamine gives an error such as `#REF!`, and a formula that was never worked out, as an empty cell.
That would read as no load, so such cells are looked up separately and given as text.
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

# The sheet's name, the row and column from 0, and what to show.
Broken = Iterator[tuple[str, int, int, str]]


def _sheets(data: bytes, max_cells: int) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive and archive.testzip():  # also where a part is larger than it says
        raise ValueError("it is damaged")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets: dict[str, list[list[Any]]] = {}
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            max_cells -= (last_row + 1) * (last_column + 1)
            if max_cells < 0:
                raise MemoryError
            rows = sheet.to_python(skip_empty_area=False)
            sheets[about.name] = [[_plain(value) for value in row] for row in rows]
    if archive is None:
        broken = _broken_in_xls(data)
    else:
        is_ods = "content.xml" in archive.namelist()
        broken = _broken_in_ods(archive) if is_ods else _broken_in_xlsx(archive)
    for name, row, column, text in broken:
        rows = sheets.get(name, [])
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    return sheets


def _plain(value: object) -> object:
    return value if type(value) in (int, float) else str(value)


def _broken_in_xls(data: bytes) -> Broken:
    import xlrd  # type: ignore[import-untyped]

    book = xlrd.open_workbook(file_contents=data, logfile=sys.stderr, ragged_rows=True)
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield sheet.name, row, column, xlrd.error_text_from_code.get(cell.value, "#N/A")


def _broken_in_xlsx(archive: zipfile.ZipFile) -> Broken:
    parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    links = ElementTree.fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    book = ElementTree.fromstring(archive.read(parts["xl/workbook.xml"]))
    for sheet in book.iterfind(".//{*}sheet"):
        target = targets.get(_attributes(sheet).get("id"), "").lstrip("/").removeprefix("xl/")
        text = archive.read(parts[f"xl/{target}"]) if f"xl/{target}" in parts else b""
        if not re.search(rb"""t=["']e["']|[<:]f[ />]""", text):
            continue
        row = -1
        for _, element in ElementTree.iterparse(io.BytesIO(text)):
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                column = _column(cell.get("r", "")) if cell.get("r") else column + 1
                value, kind = cell.findtext("{*}v"), cell.get("t")
                is_unsaved = not value and kind not in ("str", "inlineStr")
                if kind == "e" or (is_unsaved and cell.find("{*}f") is not None):
                    yield sheet.get("name", ""), row, column, value or _NO_VALUE
            element.clear()


def _broken_in_ods(archive: zipfile.ZipFile) -> Broken:
    content = archive.read("content.xml")
    if b"formula=" not in content:
        return
    for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
        name, row = _attributes(table).get("name", ""), 0
        for line in table.iterfind(".//{*}table-row"):
            column, height = 0, int(_attributes(line).get("number-rows-repeated", 1))
            for cell in line:
                about, text = _attributes(cell), "".join(cell.itertext()).strip()
                width = int(about.get("number-columns-repeated", 1))
                is_error = about.get("value-type") == "error" or text.startswith(("#", "Err:"))
                if "formula" in about and (
                    is_error or ("value-type" not in about and not len(cell))
                ):
                    for place in range(height * width):
                        yield name, row + place // width, column + place % width, text or _NO_VALUE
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
        answer = {"sheets": _sheets(sys.stdin.buffer.read(), int(sys.argv[1]))}
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no `Exception`
        if "limit exceeded" in str(error):
            sys.exit(1)
        answer = {"error": str(error) or type(error).__name__}
    sys.stdout.write(json.dumps(answer))


if __name__ == "__main__":
    _main()
