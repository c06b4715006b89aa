"""Run one trial. It needs nothing but its arguments, so it can run on any machine."""

import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import NodeVector
from plapjax._threads import one_blas_thread
from plapjax._tracing import to_host
from plapjax.api.eigenpairs import eigenpairs
from plapjax.api.poisson import DEFAULT_SOLVER, PoissonSolution, solve_poisson
from plapjax.bounds.eigenvalue_bounds import bounds_meet
from plapjax.bounds.question import checked_question
from plapjax.clustering.cuts import CUTS, cut_score
from plapjax.clustering.sweep import sweep
from plapjax.data.meshes.read import read_mesh
from plapjax.errors import InputError
from plapjax.methods.gradient import Gradient
from plapjax.methods.solver import Solver
from plapjax.operators.graph import Graph
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.operand import names_or_indices
from plapjax.runs.comparison import continuation_of, outcome, trace
from plapjax.runs.datasets import (
    MESH_MODELS,
    Dataset,
    agreement,
    from_file,
    from_function,
    from_model,
    input_name,
    mesh_model,
)
from plapjax.runs.eigenproblem import Eigenproblem
from plapjax.runs.methods import Method
from plapjax.runs.posing import posed
from plapjax.runs.user_code import Code, check_options, is_reference, resolve, takes
from plapjax.solve.solution import COLUMNS, Status

MOST_STORED_EDGES = 500_000
_PAIR_ARRAYS = (
    "eigenvalues",
    "eigenvectors",
    "status",
    "gap",
    "morse_index",
    "origin",
    "jumped",
    "skipped",
    "complete",
)
_ONE_AT_A_TIME = threading.Lock()  # trials are timed


class Result(NamedTuple):
    """`values` are the same on every run; `timings` are not."""

    values: dict[str, Any]
    timings: dict[str, float]
    arrays: dict[str, np.ndarray]

    @classmethod
    def failure(cls, error: BaseException) -> "Result":
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        values = {"status": "failed", "error": cause}
        if not isinstance(error, InputError):
            values["traceback"] = "".join(traceback.format_exception(error))
        return cls(values, {}, {})


def _own_model(data: dict[str, Any], seed: int, code: Code) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function and its options, among which is the trial's seed if it takes one."""
    make = resolve(data["model"], code)
    options = {"seed": seed} if takes(make, "seed") else {}
    options |= data.get("options", {})
    check_options(f"The model {data['model']!r}", make, options)
    return make, options


def _dataset(data: dict[str, Any], seed: int, content: bytes | None, code: Code) -> Dataset:
    made = _unrefined({key: value for key, value in data.items() if key != "refine"}, seed, content, code)
    if isinstance(made.graph, Mesh):
        mesh = made.graph.refined(data.get("refine", 0))
        return Dataset(mesh, np.asarray(mesh.points) if mesh.points.shape[1] > 1 else None, None)
    if data.get("refine"):
        raise InputError("data.refine applies only to a mesh.")
    return made


def _unrefined(data: dict[str, Any], seed: int, content: bytes | None, code: Code) -> Dataset:
    if data.get("model") in MESH_MODELS:
        return Dataset(mesh_model(**data), None, None)
    if is_reference(data.get("model")):
        usual = {key: data[key] for key in ("largest_component", "neighbors", "kernel")}
        return from_function(*_own_model(data, seed, code), **usual)
    options = dict(data)
    name = input_name(data)
    if name is None or content is None:
        return from_model(options.pop("model"), seed=seed, **options)
    options = {key: value for key, value in data.items() if key not in ("file", "points", "mesh")}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(name).name)
        copy.write_bytes(content)
        try:
            if "mesh" in data:
                largest = options.pop("largest_component", False)
                return Dataset(read_mesh(copy, **options), None, None).restricted(largest)
            return from_file(copy, points="points" in data, **options)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None


def check_trials(trials: Iterable[dict[str, Any]], code: Code) -> None:
    """Report a wrong name or option before any work."""
    for trial in trials:
        Method.of(trial["solver"], code)
        if is_reference(trial["data"].get("model")):
            _own_model(trial["data"], trial["seed"], code)
        for reference in filter(is_reference, trial.get("problem", {}).values()):
            resolve(reference, code)


def _labels(problem: Eigenproblem, x: NodeVector) -> np.ndarray:
    if not isinstance(problem.graph, Graph):  # it has no cuts to sweep
        return (np.asarray(x) > 0).astype(int)
    return sweep(problem.graph, x, "ncc" if problem.normalized else "rcc").labels


def _eigenpair_trial(trial: dict[str, Any], problem: Eigenproblem, method: Method) -> Result:
    options = dict(trial.get("eigenpair", {}))
    question = checked_question(**problem._asdict()) if options.pop("prove", False) else None
    solver = method.solver_for(problem.graph, problem.solve)
    found = trace(problem, solver, studied=bool(trial["solver"]), **options)
    solution = found.solution
    values = outcome(found.solution) | continuation_of(solver)
    history = solution.history.to_frame()
    levels = solution.history.levels()
    values["residual"] = float(history["residual"].iloc[-1])
    if isinstance(solver, Gradient) and solver.learning_rate is not None:
        values["learning_rate"] = solver.learning_rate
    arrays = {f"history_{name}": history[name].to_numpy() for name in COLUMNS}
    arrays |= {f"curve_{name}": column for name, column in found.curve.items()}
    arrays |= {"level_p": np.array(list(levels)), "level_vectors": np.array(list(levels.values()))}
    arrays["eigenvector"] = solution.eigenvector
    arrays["labels"] = _labels(problem, solution.eigenvector)
    if question is not None:
        upper_bound = float(solution.eigenvalue) if solution.converged else np.inf
        bound, arrays["quadratics"] = question.proof(upper_bound)
        values |= {"lower_bound": bound, "proved": bounds_meet(bound, upper_bound)}
    return Result(values, {"seconds": found.seconds, "compile_seconds": found.compile_seconds}, arrays)


def _poisson_trial(trial: dict[str, Any], graph: Graph, arguments: dict[str, Any], method: Method) -> Result:
    def solve(solver: Solver | None, p: float = trial["p"]) -> PoissonSolution:
        return to_host(solve_poisson(graph, p, solver=solver, **arguments))

    solver = method.solver_for(graph, solve) if trial["solver"] else DEFAULT_SOLVER
    if solve(solver, 2.0).x.ndim > 1:  # this call also compiles
        raise InputError("A trial solves for one column of values. Sweep over several functions instead.")
    started = time.perf_counter()
    found = solve(solver)
    seconds = time.perf_counter() - started
    x = np.asarray(found.x)
    labels = (x > (x.min() + x.max()) / 2).astype(int)
    return Result(outcome(found) | continuation_of(solver), {"seconds": seconds}, {"x": x, "labels": labels})


def _eigenpairs_trial(trial: dict[str, Any], problem: Eigenproblem, method: Method) -> Result:
    solver = method.solver_for(problem.graph, problem.solve)
    options = ({"starts": 1} if trial["solver"] else {}) | trial["eigenpairs"]
    started = time.perf_counter()
    pairs = to_host(eigenpairs(**problem._asdict(), solver=solver, **options))
    seconds = time.perf_counter() - started
    arrays = {name: np.asarray(getattr(pairs, name)) for name in _PAIR_ARRAYS}
    failed = pairs.status[pairs.mask & ~pairs.converged]
    values = {
        "status": Status(int(failed[0]) if len(failed) else 0).name.lower(),
        "certified": int(pairs.converged.sum()),
    }
    values |= {f"eigenvalue_{at}": float(value) for at, value in enumerate(arrays["eigenvalues"], 1)}
    arrays["labels"] = _labels(problem, arrays["eigenvectors"][:, 0])
    return Result(values | {"gap": float(pairs.gap[pairs.mask].max(initial=0))}, {"seconds": seconds}, arrays)


def _cluster_trial(trial: dict[str, Any], data: Dataset, method: Method) -> Result:
    graph = data.graph
    normalized = trial["cluster"].get("cut") in ("ncc", "ncut", "balanced")
    solver = method.solver_for(graph, Eigenproblem(graph, trial["p"], normalized).solve) if trial["solver"] else None
    options = dict(trial["cluster"])
    prove = options.pop("prove", False)
    started = time.perf_counter()
    parts = data.clusters(p=trial["p"], seed=trial["seed"], solver=solver, certify=False, **options)
    seconds = time.perf_counter() - started
    values = {"status": "done", "score": parts.score} | {f"after_{name}": score for name, score in parts.stages.items()}
    values |= {"notes": "; ".join(parts.notes)} if parts.notes else {}
    if prove:
        values |= data.proof(parts, trial["seed"])
    return Result(values, {"seconds": seconds}, {"labels": parts.labels})


def _groups_trial(trial: dict[str, Any], data: Dataset) -> Result:
    started = time.perf_counter()
    k = trial["groups"]["k"]
    # A config always holds these two, so their defaults stand for those of `find_groups`.
    chosen = {
        key: trial["data"][key]
        for key, usual in (("neighbors", 10), ("kernel", "local"))
        if trial["data"].get(key, usual) != usual
    }
    found = data.groups(None if k == "auto" else k, trial["seed"], **chosen)
    values = {"status": "done", "groups": found.k, "criterion": found.criterion, "score": found.score}
    values["reason"] = found.reason
    if found.notes:
        values["notes"] = "; ".join(found.notes)
    arrays = {"labels": found.labels, "inside": found.inside, "outside": found.outside}
    return Result(values, {"seconds": time.perf_counter() - started}, arrays)


def _task(trial: dict[str, Any], data: Dataset, code: Code) -> Result:
    method = Method.of(trial["solver"], code)
    if "groups" in trial:
        return _groups_trial(trial, data)
    if trial["cluster"]:
        return _cluster_trial(trial, data, method)
    arguments = posed(trial.get("problem", {}), data.graph, code)
    if arguments.keys() & {"values", "source"}:
        return _poisson_trial(trial, data.graph, arguments, method)
    problem = Eigenproblem(data.graph, trial["p"], trial["normalized"], **arguments)
    if "eigenpairs" in trial:
        return _eigenpairs_trial(trial, problem, method)
    return _eigenpair_trial(trial, problem, method)


def run_trial(trial: dict[str, Any], content: bytes | None, code: Code) -> Result:
    """`content` is the input file, if the trial has one. A failure is a result too."""
    try:
        # With one BLAS thread the numbers do not depend on how many workers share the machine.
        with _ONE_AT_A_TIME, one_blas_thread(), jax.enable_x64(True):
            graph, points, truth = data = _dataset(trial["data"], trial["seed"], content, code)
            values, timings, arrays = _task(trial, data, code)
        values |= {"nodes": graph.num_nodes, "edges": len(graph.weights)}
        if isinstance(graph, Graph):
            values |= {cut: cut_score(graph, arrays["labels"], cut) for cut in CUTS}
        arrays["names"] = np.array([str(name) for name in names_or_indices(graph)])
        if truth is not None:
            values |= agreement(truth, arrays["labels"])
            arrays["truth"] = truth
        if points is not None:
            arrays["points"] = points[:, :3]
        if isinstance(graph, Graph) and graph.num_edges <= MOST_STORED_EDGES:
            arrays |= {"edges": np.stack([graph.tails, graph.heads], axis=1), "weights": np.asarray(graph.weights)}
        if graph.notes:
            values.setdefault("notes", "; ".join(graph.notes))
    except (Exception, SystemExit) as error:
        return Result.failure(error)
    return Result(values, timings, arrays)
