"""Networks as tables: text files, workbooks, and folders of them."""
