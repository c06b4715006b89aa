"""Run several solvers on one problem, from the same start."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import optax
import pandas as pd

from plapjax._arrays import NodeVector
from plapjax._progress import Progress
from plapjax._work import Work
from plapjax.api.node_data import Boundary
from plapjax.api.poisson import PoissonSolution
from plapjax.clustering.sweep import sweep
from plapjax.data.objects import OperandLike, as_operand
from plapjax.errors import InputError
from plapjax.methods.gradient import Gradient
from plapjax.methods.inverse_power import InversePower
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, check_solver, with_options
from plapjax.operators.graph import Graph
from plapjax.plots.curves import plot_comparison
from plapjax.runs.eigenproblem import Eigenproblem
from plapjax.solve.pace import Observer
from plapjax.solve.solution import Solution, Status
from plapjax.solve.stopping import ROUGH_LEVEL_SIZE, Tolerances, takes_rough_levels
from plapjax.solve.transforms.precision import float64_rules

LEARNING_RATES = (3e-1, 1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
CONTINUATION_OPTIONS = ("continuation", "dp", "level_tol")
CURVE_POINTS = 300
LAP_SECONDS = 1e-3
LBFGS = optax.lbfgs()  # made once, since each new optimizer object compiles anew


class Trace(NamedTuple):
    """A timed solve. `curve` has F_p at the target p against steps and seconds."""

    solution: Solution
    curve: dict[str, np.ndarray]
    seconds: float
    compile_seconds: float


def trace(problem: Eigenproblem, solver: Solver, studied: bool = True, **options: Any) -> Trace:
    """The arguments are those of `Eigenproblem.observe`."""
    laps: list[tuple[int, float, NodeVector]] = []

    def lap(steps: int, x: NodeVector) -> None:
        laps.append((steps, time.perf_counter(), x))

    def timed(p: float, observer: Observer | None = None) -> tuple[Solution, float, float]:
        started = time.perf_counter()
        solution = problem._replace(p=p).observe(solver, observer, studied, **options)
        return solution, started, time.perf_counter() - started

    # At p = 2 the same compiled program ends at once, so the first call's excess is the compile time.
    compile_seconds = max(0.0, timed(2.0)[2] - timed(2.0)[2])
    solution, started, observed = timed(problem.p, lap)
    # Pausing for each lap costs a millisecond, which would count against solvers that test often.
    seconds = timed(problem.p)[2] if observed < 20 * LAP_SECONDS * len(laps) else observed
    # Each further start counts its steps from 0 again.
    steps = np.cumsum(np.diff([lap[0] for lap in laps], prepend=0).clip(0))
    shown = np.unique(np.linspace(0, len(laps) - 1, CURVE_POINTS).astype(int))
    laps = [laps[at] for at in shown]
    objective = problem.objective()
    curve = {
        "step": steps[shown],
        "seconds": np.array([(lap[1] - started) * seconds / observed for lap in laps]),
        "objective": np.array([objective(lap[2]) for lap in laps]),
    }
    return Trace(solution, curve, seconds, compile_seconds)


def outcome(solution: Solution | PoissonSolution) -> dict[str, Any]:
    numbers = [name for name in ("eigenvalue", "lower_bound", "energy", "excess", "gap") if hasattr(solution, name)]
    ending = {"status": Status(int(solution.status)).name.lower(), "steps": int(solution.steps)}
    counts = {name: int(count) for name, count in cast(Work, solution.work)._asdict().items()}
    return ending | {name: float(getattr(solution, name)) for name in numbers} | counts


def continuation_of(solver: Solver) -> dict[str, Any]:
    """How it gets from p = 2 to the target, which can matter more than its step does."""
    as_printed = solver.continues_as_printed
    on_the_way = ROUGH_LEVEL_SIZE if takes_rough_levels(solver) else Tolerances.of(solver, np.False_).tol
    return {"continuation": "paper" if as_printed else "predicted", "dp": solver.dp, "level_tol": float(on_the_way)}


@float64_rules()
def tune_learning_rate(
    graph: OperandLike,
    p: float,
    optimizer: Callable[[Any], Any],
    rates: Sequence[float] = LEARNING_RATES,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    **options: Any,
) -> Gradient:
    """`Gradient(optimizer, rate, **options)` with the best of `rates`, each tried on the whole problem.

    The best converges in the fewest steps or, if none converges, ends with the lowest F_p.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        optimizer: a function from a rate to an Optax optimizer.
        rates: those to try.
        normalized, measure, boundary, potential: as in `compare`.
        options: for `Gradient`.

    Example:
        >>> import optax
        >>> pl.tune_learning_rate(nx.path_graph(6), 1.9, optax.sgd, [1e-9, 0.03], max_steps=500).learning_rate
        0.03
    """
    problem = Eigenproblem(as_operand(graph)._on_host(), p, normalized, measure, boundary, potential)
    return with_best_rate(problem.solve, optimizer, options, rates)


def with_best_rate(
    solve: Callable[[Solver], Any],
    optimizer: Callable[[Any], Any],
    options: dict[str, Any],
    rates: Sequence[float] = LEARNING_RATES,
) -> Gradient:
    if not len(rates):
        raise InputError("rates is empty.")

    def rank(solver: Gradient) -> tuple[bool, float]:
        solution = solve(solver)
        reached = solution.energy if isinstance(solution, PoissonSolution) else solution.eigenvalue
        return not solution.converged, float(solution.steps if solution.converged else reached)

    return min((Gradient(optimizer, float(rate), **options) for rate in rates), key=rank)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """`table` has a row for each solver, `curves` their F_p over time, and `solutions` the full results."""

    table: pd.DataFrame
    curves: pd.DataFrame
    solutions: dict[str, Solution]

    def plot(self, axes: Sequence[Any] | None = None) -> Sequence[Any]:
        """Draw the error against steps and against seconds on two axes, and return them."""
        if axes is None:
            import matplotlib.pyplot as plt

            axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")[1]
        for ax, against in zip(axes, ("step", "seconds"), strict=True):
            plot_comparison(self.curves, ax, against=against)
        return axes

    def __repr__(self) -> str:
        return self.table.to_string()

    def _repr_html_(self) -> str:
        return self.table.to_html()


def _standard_solvers(problem: Eigenproblem, options: dict[str, Any]) -> dict[str, Solver]:
    options = {"tol": 1e-3, "level_tol": 1e-3} | options
    first_order: dict[str, Any] = {"max_steps": 5000} | options
    return {
        "SCF": SCF(**options),
        "plain SCF": SCF(safeguard=False, **options),
        "inverse power": InversePower(**options),
        "L-BFGS": Gradient(LBFGS, **first_order),
        "Adam": with_best_rate(problem.solve, optax.adam, first_order),
        "gradient descent": with_best_rate(problem.solve, optax.sgd, first_order),
    }


def _continuing_alike(solvers: Mapping[str, Solver], options: dict[str, Any]) -> dict[str, Solver]:
    if options.keys() - CONTINUATION_OPTIONS or not isinstance(solvers, Mapping) or not solvers:
        raise InputError(
            "solvers must be a dictionary from names to solvers, which carry their own options. "
            f"Only {', '.join(CONTINUATION_OPTIONS)} can be set for all."
        )
    for solver in solvers.values():
        check_solver(solver)
    checked = SCF(**options)
    alike = {name: getattr(checked, name) for name in options}
    return {name: with_options(solver, **alike) for name, solver in solvers.items()}


@float64_rules()
def compare(
    graph: OperandLike,
    p: float,
    solvers: Mapping[str, Solver] | None = None,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    **options: Any,
) -> Comparison:
    """Time each solver, with compilation apart, and tabulate its `work` and the eigenvalue, gap and cut it reaches.

    The default solvers are SCF, plain SCF, inverse power, L-BFGS, and Adam and gradient descent at
    rates from `tune_learning_rate`. All stop at a duality gap of 1e-6 and an error of 1e-3, and
    `options` are passed to each of them.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        solvers: a dictionary from names to solvers.
        normalized, measure: as in `eigenpair`.
        boundary, potential: as in `ground_state`, which is then what is solved. Its bound takes the place of the cut.
        options: for the default solvers. `continuation`, `dp` and `level_tol` also override those of your own.

    Example:
        >>> found = pl.compare(nx.path_graph(6), 1.5, {"SCF": pl.SCF()})
        >>> found.table.loc["SCF", "status"]
        'converged'
    """
    problem = Eigenproblem(as_operand(graph)._on_host(), p, normalized, measure, boundary, potential)
    solvers = _standard_solvers(problem, options) if solvers is None else _continuing_alike(solvers, options)
    cut = "ncc" if normalized else "rcc"
    rows = {}
    traces = {}
    with Progress("comparing", len(solvers)) as progress:
        for name, solver in solvers.items():
            found = trace(problem, solver)
            row = outcome(found.solution)
            if isinstance(problem.graph, Graph) and not problem.is_grounded:
                row[cut] = sweep(problem.graph, found.solution.eigenvector, cut).score
            row["seconds"] = found.seconds
            row["compile_seconds"] = found.compile_seconds
            row["learning_rate"] = getattr(solver, "learning_rate", None) or np.nan
            rows[name] = row | continuation_of(solver)
            traces[name] = found
            progress.advance()
    curves = pd.concat(
        [pd.DataFrame(found.curve).assign(solver=name) for name, found in traces.items()], ignore_index=True
    )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("solver")
    return Comparison(table, curves, {name: found.solution for name, found in traces.items()})
