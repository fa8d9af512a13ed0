"""Which two modes are the users and the items. All others are context."""

import re
from collections.abc import Sequence

from dtucker.completion.neighbors.lines import named_as_time
from dtucker.data.modes import Mode

_USER = re.compile("user|customer|client|member|visitor|person|buyer|shopper|listener|viewer|reader|session|basket")


def users_and_items(modes: Sequence[Mode]) -> tuple[int, int]:
    """The two longest modes that are not time. The users are the first of them, unless the names say otherwise."""

    def claim(number: int) -> tuple[bool, int]:
        mode = modes[number]
        return not (mode.ordered or named_as_time(mode.name)), mode.size

    pair = sorted(sorted(range(len(modes)), key=claim, reverse=True)[:2])
    users, items = sorted(pair, key=lambda number: not _USER.search(modes[number].name.casefold()))
    return users, items
