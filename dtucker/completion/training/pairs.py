"""Which two modes are the users and the items. All others are context."""

from collections.abc import Sequence

from dtucker.completion.neighbors.lines import named_as_time
from dtucker.data.modes import Mode
from dtucker.io.tables.names import names_items, names_users


def users_and_items(modes: Sequence[Mode]) -> tuple[int, int]:
    """Those that are so named, or else the longest that are not time. Of two unnamed ones, the users come first."""
    roles = [int(names_items(mode.name)) - int(names_users(mode.name)) for mode in modes]

    def claim(number: int) -> tuple[bool, bool, int]:
        mode = modes[number]
        return bool(roles[number]), not (mode.ordered or named_as_time(mode.name)), mode.size

    pair = sorted(sorted(range(len(modes)), key=claim, reverse=True)[:2])
    users, items = sorted(pair, key=roles.__getitem__)
    return users, items
