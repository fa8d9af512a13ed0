"""How many components each block may have, within a given rank, the modes' sizes and memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dtucker.completion.implicit.blocks import Block
from dtucker.completion.search_settings import EventSettings
from dtucker.completion.training import memory
from dtucker.data.observations import Observations
from dtucker.engine import Engine


@dataclass(frozen=True)
class Widths:
    data: Observations
    pair: tuple[int, int]
    given: tuple[int, ...] | None
    engine: Engine
    settings: EventSettings

    @property
    def contexts(self) -> list[int]:
        return [mode for mode, most in enumerate(self._limits) if mode not in self.pair and most > 1]

    @property
    def first_for_taste(self) -> int:
        """With a given rank, all that popularity and the contexts leave."""
        least, *others = self.settings.first_widths
        cheap = [width for width in others if width * len(self.data) <= self.settings.first_work]
        return self._most_for_taste if self.given else min(max([least, *cheap]), self._most_for_taste)

    def first_for_context(self, mode: int, blocks: Sequence[Block]) -> int:
        """Zero if there is no room."""
        widths = range(min(self.settings.first_context_width, self._most_for_context(mode)), 0, -1)
        return next((width for width in widths if self._fits(blocks, mode, width)), 0)

    def after(self, blocks: Sequence[Block]) -> int | None:
        """A greater width for the last block, if there is room."""
        *earlier, last = blocks
        context = last.modes[2] if len(last.modes) > 2 else None
        width = min(2 * last.width, self._most_for_taste if context is None else self._most_for_context(context))
        return width if width > last.width and self._fits(earlier, context, width) else None

    @property
    def _limits(self) -> tuple[int, ...]:
        return self.given or self.data.shape

    @property
    def _columns(self) -> int:
        return min(self._limits[mode] for mode in self.pair)

    @property
    def _most_for_taste(self) -> int:
        left = self._columns - 1 - sum(map(self._most_for_context, self.contexts))
        return left if self.given else min(left, self.settings.most_width)

    def _most_for_context(self, mode: int) -> int:
        """Contexts share at most half of the columns."""
        most = min(self._columns // (2 * len(self.contexts)), self.settings.most_context_width)
        return most if self._limits[mode] == self.data.shape[mode] else min(most, self._limits[mode] - 1)

    def _fits(self, earlier: Sequence[Block], context: int | None, width: int) -> bool:
        sizes: dict[int | None, int] = {block.modes[2]: 1 + block.width for block in earlier if len(block.modes) > 2}
        sizes |= {context: 1 + width} | dict.fromkeys(self.pair, width + sum(block.width for block in earlier))
        rank = [min(sizes.get(mode, 1), size) for mode, size in enumerate(self.data.shape)]
        if not memory.fits(self.data.shape, len(self.data), rank, "implicit", self.engine):
            return False
        return bool(self.given) or math.prod(rank) <= self.settings.most_core
