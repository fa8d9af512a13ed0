"""The parts of an .xlsx file as XML, for what openpyxl does not show or would lose on saving."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

MAX_ROWS, MAX_COLUMNS = 2**20, 2**14  # Excel's own limits

Place = tuple[int, int]  # a row and a column, from 1
Bounds = tuple[int, int, int, int]  # the left, top, right and bottom of a range


def name_of(element: Element) -> str:
    return element.tag.rpartition(":")[2]


def descendants(element: Element, name: str) -> list[Element]:
    return [each for each in element.iter() if name_of(each) == name]


def child(element: Element, name: str) -> Element | None:
    return next((each for each in element if name_of(each) == name), None)


def new_element(relative: Element, name: str, **attributes: str) -> Element:
    """An element in the namespace of another."""
    return Element(relative.tag.removesuffix(name_of(relative)) + name, attributes)


def bounds_of(reference: str) -> Bounds:
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    left, right = sorted((left or 1, right or MAX_COLUMNS))
    top, bottom = sorted((top or 1, bottom or MAX_ROWS))
    return left, top, right, bottom


def address(row: int, column: int) -> str:
    from openpyxl.utils.cell import get_column_letter

    return f"{get_column_letter(column)}{row}"


class Grid:
    """A worksheet's rows and cells, by their place."""

    def __init__(self, root: Element) -> None:
        from openpyxl.utils.cell import coordinate_to_tuple

        self.root = root
        self.rows: dict[int, Element] = {}
        self.cells: dict[Place, Element] = {}
        number, data = 0, child(root, "sheetData")
        for row in () if data is None else data:
            # What has no address follows the one before it.
            number, column = int(float(row.get("r", number + 1))), 0
            self.rows[number] = row
            for cell in row:
                if name_of(cell) == "c":
                    column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                    self.cells[number, column] = cell

    @cached_property
    def formulas(self) -> dict[Place, Element]:
        return {place: formula for place, cell in self.cells.items() if (formula := child(cell, "f")) is not None}

    def results(self, place: Place) -> list[Place]:
        """The cells that a formula computes: an array formula is written in only the first."""
        formula = self.formulas[place]
        if formula.get("t") not in ("array", "dataTable") or "ref" not in formula.attrib:
            return [place]
        left, top, right, bottom = bounds_of(formula.attrib["ref"])
        if (right - left + 1) * (bottom - top + 1) > len(self.cells):
            return [(row, column) for row, column in self.cells if top <= row <= bottom and left <= column <= right]
        return list(product(range(top, bottom + 1), range(left, right + 1)))

    @cached_property
    def computed(self) -> set[Place]:
        return {result for place in self.formulas for result in self.results(place)}

    def stored(self, place: Place) -> str | None:
        """The value that the file holds for a formula's cell."""
        cell = self.cells.get(place)
        if cell is None or (value := child(cell, "is" if cell.get("t") == "inlineStr" else "v")) is None:
            return None
        return "".join(value.itertext()) or ("" if cell.get("t") in ("str", "inlineStr") else None)


class Package:
    """A workbook. Parts that are not marked as `changed` are saved byte for byte."""

    def __init__(self, content: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.parts = {name: archive.read(name) for name in archive.namelist()}
        self.changed: set[str] = set()
        self._trees: dict[str, Element] = {}
        self._grids: dict[str, Grid] = {}
        self.main = next(part for _, kind, part in self.links("") if kind == "officeDocument")
        targets = {key: part for key, kind, part in self.links(self.main) if kind == "worksheet"}
        self.sheets = {
            sheet.attrib["name"]: targets[key]
            for sheet in descendants(self.tree(self.main), "sheet")
            for name, key in sheet.items()
            if name.endswith(":id") and targets.get(key) in self.parts
        }

    def tree(self, part: str) -> Element:
        if part not in self._trees:
            # Without namespaces, because ElementTree would rename their prefixes, which Excel cites in attributes.
            builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
            parser.CharacterDataHandler = builder.data
            parser.Parse(self.parts[part], True)
            self._trees[part] = builder.close()
        return self._trees[part]

    def grid(self, title: str) -> Grid:
        if title not in self._grids:
            self._grids[title] = Grid(self.tree(self.sheets[title]))
        return self._grids[title]

    def has_formulas(self, title: str) -> bool:
        """A quick look, which spares parsing most sheets. Zero bytes are those of UTF-16."""
        return bool(re.search(rb"[<:]f[\s>/]", self.parts[self.sheets[title]].replace(b"\0", b"")))

    def links(self, part: str) -> Iterator[tuple[str, str, str]]:
        """The key, kind and target of each of a part's relationships."""
        if (listed := links_part(part)) in self.parts:
            for link in self.tree(listed):
                target = posixpath.normpath(posixpath.join("/", posixpath.dirname(part), link.attrib["Target"]))
                yield link.attrib["Id"], link.attrib["Type"].rpartition("/")[2], target.lstrip("/")

    def uncomputed(self, title: str) -> list[Place]:
        """The cells of formulas that no spreadsheet has computed."""
        if not self.has_formulas(title):
            return []
        grid = self.grid(title)
        stored = {place: grid.stored(place) for place in sorted(grid.computed)}
        # XlsxWriter, which pandas uses, stores 0 for every formula and asks for them all to be computed.
        asked = any(each.get("fullCalcOnLoad") in ("1", "true") for each in descendants(self.tree(self.main), "calcPr"))
        zeros = asked and set(stored.values()) == {"0"}
        return [place for place, value in stored.items() if value is None or zeros]

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for part, content in self.parts.items():
                if part in self.changed:
                    text = ElementTree.tostring(self.tree(part), "unicode").replace("\r", "&#13;")
                    content = f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{text}'.encode()
                archive.writestr(part, content)


def links_part(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")
