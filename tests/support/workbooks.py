"""Writes the workbooks that the tests read."""

import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt


def write_workbook(name, sheets):
    """`sheets` maps names to rows. None is an empty cell, and `#REF!` an error."""
    {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[name.rpartition(".")[2]](name, sheets)
    return name


def _xlsx(name, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(name)


def _xls(name, sheets):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                if value == "#REF!":
                    sheet.row(line).set_cell_error(column, value)
                elif value is not None:
                    sheet.write(line, column, value)
    book.save(name)


def _ods_cell(value):
    if value is None:
        return "<table:table-cell/>"
    about = f'office:value-type="float" office:value="{value}"'
    if value == "#REF!":
        about = 'table:formula="of:=#REF!" office:value-type="string" office:string-value=""'
    elif isinstance(value, str):
        about = 'office:value-type="string"'
    return f"<table:table-cell {about}><text:p>{escape(str(value))}</text:p></table:table-cell>"


def _ods(name, sheets):
    tables = ""
    for title, rows in sheets.items():
        lines = ("".join(map(_ods_cell, row or [None])) for row in rows)
        body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
        tables += f'<table:table table:name="{title}">{body}</table:table>'
    spaces = " ".join(
        f'xmlns:{space}="urn:oasis:names:tc:opendocument:xmlns:{space}:1.0"'
        for space in ("office", "table", "text")
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:document-content>"
        )
