"""A copy of an .xlsx workbook in which only the filled cells differ."""
