"""Which two modes are the users and the items. All others are context."""

from collections.abc import Sequence

from dtucker.completion.neighbors.lines import named_as_time
from dtucker.data.modes import Mode
from dtucker.io.tables.names import names_items, names_users

# A mode is short if the second longest has this many times its labels.
_SHORT = 4


def users_and_items(modes: Sequence[Mode]) -> tuple[int, int]:
    """Those that are so named, or else the first that are neither time nor short. Unnamed, the users come first."""
    roles = [int(names_items(mode.name)) - int(names_users(mode.name)) for mode in modes]
    timed = [bool(mode.ordered) or named_as_time(mode.name) for mode in modes]
    lengths = sorted(0 if time else mode.size for mode, time in zip(modes, timed, strict=True))

    def doubt(number: int) -> tuple[bool, bool, float]:
        return not roles[number], timed[number], max(lengths[-2] / modes[number].size, _SHORT)

    pair = sorted(sorted(range(len(modes)), key=doubt)[:2])
    users, items = sorted(pair, key=roles.__getitem__)
    return users, items
