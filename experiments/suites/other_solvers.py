"""The same problems, solved as a user of CVXPY, scikit-fem or PyAMG would."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import plapjax as pl


def by_cvxpy(graph: pl.Graph, p: float, boundary: np.ndarray, values: np.ndarray) -> float:
    """The least energy with held values, by CVXPY's default solver."""
    import cvxpy

    nodes = scipy.sparse.eye_array(graph.num_nodes, format="csr")
    incidence = (nodes[graph.heads] - nodes[graph.tails]).tocsc()
    free = cvxpy.Variable(int((~boundary).sum()))
    across = incidence[:, ~boundary] @ free + incidence @ (boundary * values)
    with warnings.catch_warnings(action="ignore"):  # of how it represents the power
        cvxpy.Problem(cvxpy.Minimize(graph.weights @ cvxpy.power(cvxpy.abs(across), p))).solve()
    return float(graph.weights @ abs(across.value) ** p / p)


def by_lobpcg(graph: pl.Graph) -> float:
    """The second eigenvalue at p = 2, to a residual of 1e-4 times its size."""
    import pyamg

    laplacian = scipy.sparse.csr_matrix(scipy.sparse.csgraph.laplacian(graph.adjacency()))
    preconditioner = pyamg.smoothed_aggregation_solver(laplacian).aspreconditioner()
    constant = np.ones((graph.num_nodes, 1))
    x = np.random.default_rng(0).normal(size=(graph.num_nodes, 1))
    tol = 1e-3
    for _ in range(2):  # the first finds the eigenvalue's size
        values, x = scipy.sparse.linalg.lobpcg(
            laplacian, x, M=preconditioner, Y=constant, tol=tol, maxiter=500, largest=False
        )
        tol = 1e-4 * values[0]
    return float(values[0])


def by_newton(points: np.ndarray, cells: np.ndarray, p: float, source: float) -> float:
    """The least energy with the rim held at 0, by Newton's method from the scaled linear solution. It needs p >= 2."""
    import pyamg
    import skfem
    from skfem.helpers import dot, grad
    from skfem.models.poisson import laplace, unit_load

    mesh = skfem.MeshTri(points.T.copy(), cells.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
    free = mesh.interior_nodes()
    load = source * unit_load.assemble(basis)
    power = skfem.Functional(lambda w: dot(grad(w.x0), grad(w.x0)) ** (p / 2))
    flux = skfem.LinearForm(lambda v, w: w.conductance * dot(w.slope, grad(v)))
    hessian = skfem.BilinearForm(
        lambda u, v, w: w.conductance * (dot(grad(u), grad(v)) + (p - 2) * dot(w.unit, grad(u)) * dot(w.unit, grad(v)))
    )

    def solved(matrix: Any, right: np.ndarray) -> np.ndarray:
        x = basis.zeros()
        x[free] = pyamg.smoothed_aggregation_solver(matrix[free][:, free]).solve(right[free], tol=1e-2, accel="cg")
        return x

    def energy(x: np.ndarray) -> float:
        return float(power.assemble(basis, x0=x) / p - load @ x)

    x = solved(laplace.assemble(basis), load)
    x *= (load @ x / power.assemble(basis, x0=x)) ** (1 / (p - 1))
    reached = energy(x)
    for _ in range(50):
        slope = basis.interpolate(x).grad
        size = np.sqrt(dot(slope, slope) + 1e-12)
        fields = {"slope": slope, "unit": slope / size, "conductance": size ** (p - 2)}
        residual = load - flux.assemble(basis, **fields)
        step = solved(hessian.assemble(basis, **fields), residual)
        if residual @ step < 1e-8 * abs(reached):  # Newton's decrement, at the size of our gap
            return reached
        while (lower := energy(x + step)) > reached:
            step /= 2
        x += step
        reached = lower
    raise RuntimeError("Newton's method did not converge.")
