"""A made-up sheet in Excel's old format. In this folder, with xlwt: python make_xls.py"""

import datetime

import xlwt

book = xlwt.Workbook()
sheet = book.add_sheet("trial")
for j, name in enumerate(["id", "x", "date"]):
    sheet.write(0, j, name)
sheet.write_merge(1, 2, 0, 0, "1.1")
sheet.write(3, 0, "1.10")
sheet.write(1, 1, 0.5)
sheet.row(2).set_cell_error(1, "#DIV/0!")
sheet.write(3, 1, 2)
for i in (1, 2, 3):
    sheet.write(i, 2, datetime.date(2021, 5, 2 + i), xlwt.easyxf(num_format_str="YYYY-MM-DD"))
book.save("cells.xls")
