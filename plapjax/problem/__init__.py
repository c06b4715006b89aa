"""The p-Laplacian eigenproblem as pure functions and Equinox modules."""

from plapjax.linalg.pencil import Pencil
from plapjax.problem.form1 import Form1, form1
from plapjax.problem.form2 import form2, sign_selector, signed_eigenvector_residual
from plapjax.problem.laplacian import centred_quotient, p_laplacian, rayleigh_quotient
from plapjax.problem.scalar import phi, softabs

__all__ = [
    "Form1",
    "Pencil",
    "centred_quotient",
    "form1",
    "form2",
    "p_laplacian",
    "phi",
    "rayleigh_quotient",
    "sign_selector",
    "signed_eigenvector_residual",
    "softabs",
]
