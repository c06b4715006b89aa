"""Conjugate gradients, LOBPCG, the preconditioners and the Morse index, each by itself against SciPy."""

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from helpers import assert_close, laplacian, random_graph, seeds
from hypothesis import given

import plapjax as pl
from plapjax.api.domain import eigenproblem_domain
from plapjax.eigen.morse import morse_index
from plapjax.linalg.krylov import Effort, conjugate_gradients
from plapjax.problem import Pencil

BACKENDS = pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()], ids=["dense", "sparse"])


def identity(x):
    return x


@given(seeds)
def test_conjugate_gradients_take_the_steps_of_scipys(seed):
    rng = np.random.default_rng(seed)
    root, load, scales = rng.normal(size=(20, 12)), rng.normal(size=12), rng.uniform(0.5, 2, 12)
    matrix = root.T @ root
    three = conjugate_gradients(matrix.dot, lambda r: scales * r, load, Effort(0.0, 3))
    assert_close(three.vector, scipy.sparse.linalg.cg(matrix, load, maxiter=3, M=np.diag(scales))[0])
    solved = conjugate_gradients(matrix.dot, identity, load, Effort(1e-12, 100))
    assert_close(solved.vector, scipy.linalg.solve(matrix, load), atol=1e-9)
    assert solved.residual <= 1e-12 < three.residual and not solved.broke_down


def test_conjugate_gradients_descend_along_negative_curvature():
    matrix, load = np.diag([1.0, -2.0, 3.0]), np.array([0.1, 1.0, 0.1])
    found = conjugate_gradients(matrix.dot, identity, load, Effort(1e-12, 9), descend=True)
    assert found.broke_down and found.vector @ load > 0 > found.vector @ matrix @ found.vector


@BACKENDS
@given(seeds)
def test_the_lowest_modes_and_their_count_match_eigh(backend, seed):
    graph, rng = random_graph(seed, 30, 8), np.random.default_rng(seed)
    graph = graph.with_weights(10 ** rng.uniform(-2, 2, graph.num_edges))
    mass = 10 ** rng.uniform(-1, 1, graph.num_nodes)
    values, vectors = scipy.linalg.eigh(laplacian(graph), np.diag(mass))
    pencil = Pencil(graph, graph.weights, mass)
    modes = backend.lowest(pencil, 3, Effort(1e-10, 300))
    assert_close(modes.values, values[1:4], rtol=1e-6)
    assert abs(modes.vectors[0] @ (mass * vectors[:, 1])) == pytest.approx(1)
    assert backend.count_below(pencil, values[3:5].mean(), 2) == 4


GRID = pl.Graph.from_networkx(nx.grid_2d_graph(12, 12))
SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], GRID.num_edges)
POSED = {
    "graph": (GRID, {}),
    "grounded": (GRID, {"boundary": np.arange(144) < 3}),
    "signed": (pl.SignedGraph.from_edges(np.c_[GRID.tails, GRID.heads], SIGNS), {}),
    "balanced": (pl.SignedGraph.from_edges(np.c_[GRID.tails, GRID.heads], -np.ones(GRID.num_edges)), {}),
    "matrix": (pl.Operator(GRID.incidence(), null=np.ones(144)), {}),
}


@pytest.mark.parametrize("route", ["dense", "host", "compiled"])
@pytest.mark.parametrize("kind", POSED)
def test_a_preconditioner_keeps_the_condition_number_small_for_any_conductances(kind, route):
    given, options = POSED[kind]
    operator = eigenproblem_domain(given, False, None, **options).graph
    conductance = 10 ** np.random.default_rng(1).uniform(-8, 0, operator.num_edges)
    free = operator.free_nodes

    def inverse(conductance):
        invert = (pl.Dense() if route == "dense" else pl.Sparse()).preconditioner(
            Pencil(operator, conductance, 1.0 * free)
        )
        rows = np.eye(len(free))
        return jax.lax.map(invert, rows) if route == "compiled" else np.array([invert(row) for row in rows])

    found = (jax.jit(inverse) if route == "compiled" else inverse)(conductance)
    product = np.asarray(found)[free][:, free] @ operator.gram(conductance)[free][:, free]
    values = np.sort(scipy.linalg.eigvals(product).real)[int(operator.null_space.dimension) :]
    exact = route == "dense" or kind == "matrix"
    assert 0 < values[-1] / values[0] < (1.01 if exact else 100)


@BACKENDS
@pytest.mark.parametrize("p", [1.5, 3])
def test_the_morse_index_counts_the_directions_that_lower_the_quotient(generic, backend, p):
    form = pl.problem.form1(generic, p)
    for x in np.asarray(pl.eigenpairs(generic, 3, p, solver=pl.SCF(backend=pl.Sparse())).eigenvectors).T:
        curvatures = scipy.linalg.eigvalsh(jax.hessian(form.quotient)(x), np.diag(abs(x) ** (p - 2)))
        assert morse_index(backend, form, x, 3).below == (curvatures < -1e-5 * form.quotient(x)).sum()
