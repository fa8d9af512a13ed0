"""Which cells a workbook's formulas read, and so which of their stored values no longer hold."""

import re
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dtucker.io.readers.xlsx import Bounds, Package, Place, address, bounds_of, child, descendants, name_of, new_element

_RANGE = re.compile(r"\$?[A-Z]{1,3}\$?\d+(:\$?[A-Z]{1,3}\$?\d+)?|\$?[A-Z]{1,3}:\$?[A-Z]{1,3}|\$?\d+:\$?\d+", re.I)
_COMPUTED_RANGE = re.compile(r"(INDIRECT|OFFSET)\(|:", re.I)
_PASSES = 30


class Formula(NamedTuple):
    sheet: str
    place: Place
    reads: list[tuple[str, Bounds]] | None  # ranges with their sheets; None if it could be any cell


class _References:
    """Resolves the ranges, defined names and table columns in a formula. Raises `LookupError` where it cannot."""

    def __init__(self, package: Package) -> None:
        self.titles = {title.casefold(): title for title in package.sheets}
        self.names: dict[str, list[str]] = defaultdict(list)  # a name may differ from sheet to sheet
        for name in descendants(package.tree(package.main), "definedName"):
            self.names[name.get("name", "").casefold()].append(name.text or "")
        self.tables = {
            package.tree(part).get("displayName", "").casefold(): (title, package.tree(part))
            for title, sheet in package.sheets.items()
            for _, kind, part in package.links(sheet)
            if kind == "table"
        }

    def of(self, text: str, sheet: str, row: int, depth: int = 0) -> Iterator[tuple[str, Bounds]]:
        from openpyxl.formula.tokenizer import Token, Tokenizer

        for token in Tokenizer(f"={text}").items:
            word = token.value
            if token.type == Token.FUNC and (_COMPUTED_RANGE.search(word) or word[:-1].casefold() in self.names):
                raise LookupError(word)
            if token.subtype != Token.RANGE or re.match(r"'?\[\d+\]", word):  # that is in another workbook
                continue
            title, _, target = word.rpartition("!")
            if _RANGE.fullmatch(target):
                if depth and any(not end.startswith("$") for end in target.split(":")):
                    raise LookupError(word)  # a name that is relative to the cell that uses it
                title = re.sub("^'|'$", "", title).replace("''", "'")
                yield self.titles[title.casefold()] if title else sheet, bounds_of(target)
            elif target.casefold() in self.names and depth < 5:
                for meaning in self.names[target.casefold()]:
                    yield from self.of(meaning, sheet, row, depth + 1)
            else:
                yield self._in_table(target, sheet, row)

    def _in_table(self, reference: str, sheet: str, row: int) -> tuple[str, Bounds]:
        # Inside a table, its name may be left out.
        own = [each for each in self.tables.values() if each[0] == sheet]
        name = reference.partition("[")[0].casefold()
        title, table = own[0] if not name and len(own) == 1 else self.tables[name]
        left, top, right, bottom = bounds_of(table.attrib["ref"])
        headings = [column.get("name") for column in descendants(table, "tableColumn")]
        parts = re.findall(r"\[([^\[\]]+)\]", reference)
        if (named := [part for part in parts if not part.startswith("#")]) and set(named) <= set(headings):
            columns = [left + headings.index(name) for name in named]
            left, right = min(columns), max(columns)
        return title, (left, row, right, row) if "#This Row" in parts else (left, top, right, bottom)


def formulas_of(package: Package) -> list[Formula]:
    from openpyxl.formula.tokenizer import TokenizerError
    from openpyxl.formula.translate import Translator, TranslatorError

    references, found = _References(package), []
    for title in filter(package.has_formulas, package.sheets):
        shared = {}
        for place, formula in package.grid(title).formulas.items():
            try:
                text = formula.text
                if formula.get("t") == "shared" and text:
                    shared[formula.get("si")] = Translator(f"={text}", address(*place))
                # A formula that was copied down is written only in its first cell.
                text = text or shared[formula.get("si")].translate_formula(address(*place))[1:]
                found.append(Formula(title, place, list(references.of(text, title, place[0]))))
            except (LookupError, ValueError, TokenizerError, TranslatorError):
                found.append(Formula(title, place, None))
    return found


class _Changes:
    def __init__(self) -> None:
        self._rows: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))  # by sheet and column

    def add(self, sheet: str, places: Iterable[Place]) -> None:
        for row, column in places:
            insort(self._rows[sheet][column], row)

    def touch(self, sheet: str, bounds: Bounds) -> bool:
        (left, top, right, bottom), columns = bounds, self._rows[sheet]
        within = range(left, right + 1)
        candidates = within if len(within) < len(columns) else filter(within.__contains__, columns)
        rows = (columns.get(column, []) for column in candidates)
        return any(bisect_left(each, top) < bisect_left(each, bottom + 1) for each in rows)


def outdated(package: Package, formulas: list[Formula], sheet: str, changed: Iterable[Place]) -> list[Formula]:
    """The formulas that may depend on the changed cells of a sheet, also by way of other formulas."""
    changes, found = _Changes(), []
    changes.add(sheet, sorted(changed))
    for _ in range(_PASSES):
        untouched = []
        for formula in formulas:
            if formula.reads is None or any(changes.touch(*each) for each in formula.reads):
                found.append(formula)
                changes.add(formula.sheet, package.grid(formula.sheet).results(formula.place))
            else:
                untouched.append(formula)
        if len(untouched) == len(formulas):
            return found
        formulas = untouched[::-1]  # a chain of formulas may run up as well as down
    return found + formulas


def forget_values(package: Package, formulas: Iterable[Formula]) -> None:
    """Remove the stored values of these formulas, and ask the spreadsheet to compute when it opens the file."""
    for formula in formulas:
        grid = package.grid(formula.sheet)
        package.changed.add(package.sheets[formula.sheet])
        for cell in (grid.cells[place] for place in grid.results(formula.place) if place in grid.cells):
            cell[:] = [each for each in cell if name_of(each) not in ("v", "is")]
            for name in ("t", "vm"):  # these describe the value
                cell.attrib.pop(name, None)
    book = package.tree(package.main)
    if (settings := child(book, "calcPr")) is None:
        before = ("sheets", "functionGroups", "externalReferences", "definedNames")  # the schema fixes the order
        last = max(number for number, each in enumerate(book) if name_of(each) in before)
        book.insert(last + 1, settings := new_element(book, "calcPr"))
    settings.set("fullCalcOnLoad", "1")
    package.changed.add(package.main)
