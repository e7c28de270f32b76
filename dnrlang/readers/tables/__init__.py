"""Networks as tables: text files, workbooks, and folders of them.

`sheets`, `text`, `workbook`, `figures`, `headings` and `table` know nothing of networks: they turn
a file into located cells, headings with units, and numbers. The other modules give them meaning.
"""
