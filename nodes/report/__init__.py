"""Reports for people: a community's ranking with its trends, reasons and comments.

`contents` works a `Report` out from one fit, on a node or from a file. `output` turns it into a
web page, a workbook or CSV. Importing this package loads none of their libraries.
"""
