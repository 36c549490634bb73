"""Numbers from the tables that laboratories, spreadsheets and programs save.

A misread table gives a confident wrong probability, so the reader has one rule: the result is that
of the clean file, or a refusal that names the row, and whatever is left out, or taken although in
doubt, is named in a note. It goes by the table's structure, in three steps.

1. A file becomes sheets of cells (`sheet`): `text` finds the encoding and the separator, and
   `workbook` reads .xlsx with what is hidden, struck out or calculated.
2. A sheet becomes a table (`table`): `header` finds the names, and `alignment` puts each cell
   under its name.
3. The wanted columns become numbers (`column`): `summaries` tells measurements from statistics of
   them, and `number_formats` reads decimal points and commas.

Call `column.read_columns` for several columns of the same rows, or `column.read_column` for one.
`points.read_points` finds the columns of coordinates and of the value that was measured there.
"""
