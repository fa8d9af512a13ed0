"""What dtucker raises and warns of."""

import importlib
from types import ModuleType


class DTuckerError(ValueError):
    """Bad input or a broken environment. The message names the cause, the place and the remedy."""


class DTuckerWarning(UserWarning):
    """A result was returned, but needs a second look."""


class MissingExtraError(DTuckerError, ImportError):
    """An optional dependency is not installed."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the dtucker source folder, run: pip install ".[{extra}]"'
        ) from error
