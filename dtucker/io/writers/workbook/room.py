"""Where added rows and columns go. Cells move aside only in a workbook in which nothing refers to their place."""

from collections.abc import Mapping, Sequence

from dtucker.errors import DTuckerError
from dtucker.io.readers.excel import Worksheet, unreadable
from dtucker.io.readers.xlsx import MAX_COLUMNS, MAX_ROWS, Grid, Package, Place, bounds_of, descendants, name_of
from dtucker.io.writers.workbook.cells import move
from dtucker.io.writers.workbook.formulas import Formula

# What a worksheet and a workbook may hold and still name no cell, apart from what `move` moves.
_PLAIN_SHEET = {
    *("sheetPr", "dimension", "sheetViews", "sheetFormatPr", "cols", "sheetData", "sheetProtection", "mergeCells"),
    *("phoneticPr", "printOptions", "pageMargins", "pageSetup", "headerFooter", "ignoredErrors"),
}
_PLAIN_LINKS = {"worksheet", "styles", "theme", "sharedStrings", "customXml", "person"}


def open_package(original: Worksheet) -> Package:
    content = b"".join(original.file.chunks())
    with unreadable(original.file):
        return Package(content)


def can_move(package: Package) -> bool:
    """Whether there are no formulas, names, charts, filters, comments, macros or the like."""
    return (
        not any(map(package.has_formulas, package.sheets))
        and not descendants(package.tree(package.main), "definedName")
        and all(kind in _PLAIN_LINKS for _, kind, _ in package.links(package.main))
        and all(name_of(each) in _PLAIN_SHEET for part in package.sheets.values() for each in package.tree(part))
    )


def _taken(grid: Grid) -> list[Place]:
    """The cells with content, and the last of each merged range."""
    merged = [bounds_of(each.attrib["ref"]) for each in descendants(grid.root, "mergeCell")]
    return [place for place, cell in grid.cells.items() if len(cell)] + [(each[3], each[2]) for each in merged]


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise DTuckerError(f"A worksheet holds {MAX_ROWS:,} rows of {MAX_COLUMNS:,} columns. Write .csv or .parquet.")


def check_rows(package: Package, original: Worksheet, count: int) -> None:
    """Refuse to add rows where something is in the way and cannot move."""
    below = [row for row, _ in _taken(package.grid(original.title)) if row >= original.stop]
    if can_move(package):
        check_size(max(below, default=original.stop - 1) + count, 0)
    elif below and min(below) < original.stop + count:
        raise DTuckerError(
            f"Row {min(below)} of sheet {original.title!r} of {original.file.name} is in the way of the {count:,} "
            "rows that the table lacks, and formulas, charts or the like may refer to it. Write .csv, or insert "
            f"{count:,} empty rows below row {original.stop - 1} in a spreadsheet program, or leave the rows out "
            "with add_rows=False (--no-add-rows)."
        )
    check_size(original.stop - 1 + count, 0)


def make_room(
    package: Package, original: Worksheet, rows: int, added: Mapping[str, Sequence[str]], formulas: Sequence[Formula]
) -> tuple[dict[str, int], bool]:
    """Make room for `rows` and for the columns `added` after others. Gives all columns' numbers, and if cells moved."""
    grid, numbers = package.grid(original.title), dict(original.columns)
    if rows:
        check_rows(package, original, rows)
    last = max(column for _, column in _taken(grid))
    names = [name for names in added.values() for name in names]
    check_size(0, last + len(names))
    if not (rows or names):
        return numbers, False
    if can_move(package):
        inserted = {numbers[after]: len(names) for after, names in added.items()}
        shifted = move(grid, {original.stop - 1: rows}, inserted)
        numbers = {name: shifted(number) for name, number in numbers.items()}
        return numbers | {
            name: numbers[after] + step for after, names in added.items() for step, name in enumerate(names, 1)
        }, True
    # Inside a range such as B2:Z2, a new column would change the formula's result.
    read = [bounds[2] for each in formulas for sheet, bounds in each.reads or () if sheet == original.title]
    last = max([last, *(right for right in read if right + len(names) <= MAX_COLUMNS)])
    return numbers | {name: number for number, name in enumerate(names, last + 1)}, False
