"""Fields side by side, along a line or on a plane through the unit cube."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dtucker.control.fields import Cut, resampled, section
from dtucker.errors import DTuckerError, import_extra
from dtucker.storage import PathLike, atomic_file, check_file
from dtucker.tensor.products import Array, unfold
from dtucker.tensor.tucker import Tucker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 1024
_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_SUBSCRIPTS = "₁₂₃₄"


def check_picture(path: PathLike, overwrite: bool) -> None:
    """Fail now if `plot` could not write here later."""
    import_extra("matplotlib", "plot", "Plotting")
    check_file(path, overwrite)
    if Path(path).suffix.lower() not in _ENDINGS:
        raise DTuckerError(f"Cannot tell the picture's format from {path}. End it in {', '.join(_ENDINGS)}.")


def plot(
    fields: Mapping[str, Tucker], title: str, where: Cut | None, path: PathLike | None, overwrite: bool
) -> "Figure":
    where = _strongest_plane(fields["target"]) if where is None else where
    sections = {name: section(tensor, where) for name, tensor in fields.items()}
    kept = [mode for mode, x in enumerate(where) if x is None]
    if len(kept) not in (1, 2):
        raise DTuckerError(f"A plot keeps one or two modes, and {where!r} keeps {len(kept)}. None keeps a mode.")
    if path is None:
        new_figure = import_extra("matplotlib.pyplot", "plot", "Plotting").figure
    else:
        # Not through pyplot, which would want a display and hold on to the figure.
        check_picture(path, overwrite)
        new_figure = import_extra("matplotlib.figure", "plot", "Plotting").Figure
    figure = new_figure(figsize=(4.2 * len(fields), 3.8), layout="constrained")
    for ax, (name, tensor) in zip(figure.subplots(1, len(fields)), sections.items(), strict=True):
        _draw(ax, tensor, kept)
        ax.set_title(name.capitalize())
    cuts = [f"x{_SUBSCRIPTS[mode]} = {x:.3g}" for mode, x in enumerate(where) if x is not None]
    figure.suptitle(", ".join([title, *cuts]))
    if path is not None:
        with atomic_file(path, overwrite) as temporary:
            figure.savefig(temporary, dpi=110)
    return figure


def _draw(ax: Any, tensor: Tucker, kept: list[int]) -> None:
    axes: list[Array | None] = [None] * len(tensor.shape)
    for mode in kept:
        axes[mode] = np.linspace(0, 1, min(tensor.shape[mode] + 1, _PIXELS) + 1)
    values = resampled(tensor, axes).to_dense().squeeze()
    ax.set(**{label: f"x{_SUBSCRIPTS[mode]}" for label, mode in zip(("xlabel", "ylabel"), kept, strict=False)})
    if len(kept) == 1:
        ax.plot(axes[kept[0]], values)
        ax.set_xlim(0, 1)
        return
    # White is zero in every panel, and each pixel is centered on its point.
    peak = np.abs(values).max() or 1.0
    extent = [end for count in values.shape for end in (-0.5 / (count - 1), 1 + 0.5 / (count - 1))]
    image = ax.imshow(values.T, origin="lower", extent=extent, cmap="RdBu_r", vmin=-peak, vmax=peak)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.figure.colorbar(image, ax=ax, shrink=0.9)


def _strongest_plane(target: Tucker) -> Cut:
    """Keep the first two modes, and cut each other one where the target is largest."""
    where: list[float | None] = [None] * min(len(target.shape), 2)
    for mode in range(2, len(target.shape)):
        rows = target.factors[mode] @ np.linalg.qr(unfold(target.core, mode).T).R.T
        norms = np.hypot.reduce(np.abs(rows), axis=1)
        strongest = np.flatnonzero(norms >= (1 - 1e-9) * norms.max())
        where.append((strongest[len(strongest) // 2] + 1) / (len(norms) + 1))
    return where
