"""`dtucker control`: optimal control with a fractional Laplacian."""

import os
from typing import Any

import click

import dtucker
from dtucker.cli.facts import Facts, with_outputs
from dtucker.cli.options import Assignment, Integers, cluster_options, json_option, overwrite_option
from dtucker.cli.output import say, show, times
from dtucker.errors import DTuckerError


@click.command(context_settings={"show_default": True})
@click.option(
    "--grid",
    type=Integers(),
    help="Set the interior points in each of 1 to 4 modes, as in 255,255,255. By default it is a target file's shape.",
)
@click.option("--target", default="box", metavar="NAME|FILE", help="Aim at box, gaussian, h or a .npy file.")
@click.option("--alpha", default=0.5, help="Raise the Laplacian to this power, above 0 and at most 1.")
@click.option("--beta", default=1.0, help="Multiply the control by this factor β in the state equation.")
@click.option("--gamma", default=1e-2, help="Weigh the control's squared norm by this factor γ in the cost.")
@click.option("--tol", default=1e-6, help="Stop when the relative residual is below this.")
@click.option(
    "--method",
    type=click.Choice(["auto", "pcg", "direct", "spectral"]),
    default="auto",
    help="Solve by this method. auto is pcg with workers or --preconditioner-rank, and else spectral, the fastest.",
)
@click.option("--preconditioner-rank", type=int, help="Give pcg's preconditioner this many terms.  [default: 24]")
@click.option("--max-iterations", default=200, help="Stop after this many iterations.")
@click.option(
    "--coefficient",
    "coefficients",
    type=Assignment(),
    multiple=True,
    metavar="MODE=NUMBER|FILE",
    help="Set the diffusion coefficient along a mode (from 0) to a number, or to a .npy file of its values at the "
    "midpoints of the n + 1 cells. May be repeated.  [default: 1]",
)
@click.option("--directional", is_flag=True, help="Sum the directions' powers. By default their sum is raised to α.")
@click.option(
    "--discretization",
    type=click.Choice(["differences", "elements"]),
    default="differences",
    help="Discretize by finite differences or by linear finite elements.",
)
@click.option("--out", metavar="RESULT", help="Save the result to this Zarr folder or URL. By default it is not saved.")
@click.option("--plot", metavar="FILE", help="Draw the fields in this .png, .svg or .pdf. By default none is drawn.")
@cluster_options
@overwrite_option
@json_option
def control(
    grid: int | tuple[int, ...] | None,
    target: str,
    coefficients: tuple[tuple[str, str], ...],
    directional: bool,
    discretization: str,
    out: str | None,
    plot: str | None,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Solve optimal control with a fractional Laplacian.

    Finds the control u that minimizes ½‖y - target‖² + (γ/2)‖u‖², where A^α y = β u on the unit cube.
    """
    from dtucker import storage
    from dtucker.control import Laplacian, solve
    from dtucker.control.plotting import check_picture
    from dtucker.control.result import KIND
    from dtucker.control.settings import Settings, check_parameters

    # Mistakes are reported before any worker starts.
    check_parameters(settings["alpha"], settings["beta"], settings["gamma"])
    Settings(*(settings[name] for name in ("tol", "method", "preconditioner_rank", "max_iterations")))
    tensor = _target(target, grid)
    laplacian = Laplacian(
        coefficients=_coefficients(coefficients, len(tensor.shape)),
        directional=directional,
        discretization=discretization,
    )
    if out is not None:
        storage.check_writable(out, overwrite, KIND)
    if plot is not None:
        check_picture(plot, overwrite)
        if out is not None and os.path.abspath(out) == os.path.abspath(plot):
            raise DTuckerError(f"--out and --plot are both {out}. Give each a path of its own.")

    with dtucker.connect(workers, scheduler) as client:
        result = solve(tensor, client=client, laplacian=laplacian, progress=_report, **settings)
    if out is not None:
        result.save(out, overwrite=overwrite)
    if plot is not None:
        result.plot(plot, overwrite=overwrite)
    show(*with_outputs(describe(result), out=out, plot=plot), as_json=as_json)


def describe(result: "dtucker.control.Result") -> Facts:
    """A result as the facts and the lines that `show` prints."""
    import numpy as np

    laplacian: Any = result.laplacian
    names = "shape alpha beta gamma tol method cost residual iterations converged status message seconds"
    coefficients = ["variable" if np.ndim(values) else float(values) for values in laplacian.coefficients]
    facts = {name: getattr(result, name) for name in names.split()} | {
        "rank": result.control.rank,
        "state_rank": result.state.rank,
        "discretization": laplacian.discretization,
        "directional": laplacian.directional,
        "coefficients": coefficients,
    }
    operator = f"finite {laplacian.discretization}" + ", directional" * laplacian.directional
    if set(coefficients) != {1}:
        operator += f", coefficients {', '.join(map(str, coefficients))}"
    steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    return facts, [
        ("grid", times(result.shape)),
        ("operator", operator),
        ("parameters", f"alpha {result.alpha:g}, beta {result.beta:g}, gamma {result.gamma:g}"),
        ("method", f"{result.method}, {steps}, {result.seconds:.2f} s"),
        ("status", f"{result.status}: {result.message}"),
        ("residual", f"{result.residual:.1e}"),
        ("cost", f"{result.cost:.8g}"),
        ("control rank", times(result.control.rank)),
        ("state rank", times(result.state.rank)),
    ]


def _report(iteration: int, residual: float) -> None:
    say(f"Iteration {iteration}: residual {residual:.1e}")


def _target(name: str, grid: int | tuple[int, ...] | None) -> Any:
    from dtucker.control.targets import SHAPES, check_grid, make_target, opened

    if name.lower() in SHAPES:
        if grid is None:
            raise DTuckerError(f"The target {name!r} needs a grid. Give one, as in --grid 255,255,255.")
        return make_target(name, grid)
    if not name.endswith(".npy") and not os.path.exists(name):
        raise DTuckerError(f"There is no target {name!r}. Choose {', '.join(SHAPES)}, or a .npy file.")
    array = opened(name)
    if grid is not None and check_grid(grid) != array.shape:
        raise DTuckerError(
            f"{name} holds {times(array.shape)} points, but --grid asks for {times(check_grid(grid))}. "
            "Leave --grid out."
        )
    return array


def _coefficients(assignments: tuple[tuple[str, str], ...], order: int) -> list[Any]:
    from dtucker.control.targets import read_array

    modes = [str(mode) for mode in range(order)]
    given: dict[str, Any] = {}
    for mode, value in assignments:
        if mode not in modes or mode in given:
            raise DTuckerError(f"--coefficient {mode}={value}: name each of {', '.join(modes)} at most once.")
        try:
            given[mode] = float(value)
        except ValueError:
            given[mode] = read_array(value)
    return [given.get(mode, 1.0) for mode in modes]
