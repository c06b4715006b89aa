"""A config poses boundaries, potentials, measures and sources."""

import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close

import plapjax as pl

PATH = """
p = 1.5
data = { model = "networkx:path_graph", options.n = 6 }
solvers.backend = "sparse"
"""


def run(tmp_path, text):
    (tmp_path / "mine.py").write_text("def ends(graph):\n    return graph.degrees == 1\n")
    (tmp_path / "config.toml").write_text(PATH + text)
    return pl.run(tmp_path / "config.toml", tmp_path / "run")


def test_ground_states_are_swept(tmp_path):
    table = run(tmp_path, 'problem = { boundary = [[0], "mine.py:ends"], potential = [0, 0.5], measure = 2 }').table
    expected = [
        pl.ground_state(nx.path_graph(6), 1.5, boundary=held, potential=potential, measure=2.0, solver=HOST).eigenvalue
        for held in ([0], [0, 5])
        for potential in (0.0, 0.5)
    ]
    assert_close(table["eigenvalue"], expected)
    assert_close(table["lower_bound"], expected, rtol=1e-5)


def test_a_ground_state_takes_a_start(tmp_path):
    found = run(tmp_path, "problem.boundary = [0]\neigenpair = { start = [0, 1, 2, 3, 4, 5], start_p = 1.6 }")
    expected = pl.ground_state(nx.path_graph(6), 1.5, boundary=[0], solver=HOST).eigenvalue
    assert found.table["eigenvalue"].item() == pytest.approx(float(expected), rel=1e-5)
    assert found.arrays(0)["level_p"][0] <= 1.6


def test_several_pairs_take_a_boundary(tmp_path):
    table = run(tmp_path, 'problem.boundary = ["0", 5]\neigenpairs.count = 2').table
    expected = pl.eigenpairs(nx.path_graph(6), 2, 1.5, boundary=[0, 5], solver=HOST).eigenvalues
    assert_close(table[["eigenvalue_1", "eigenvalue_2"]].iloc[0], expected)


def test_values_pose_a_source_problem(tmp_path):
    found = run(
        tmp_path, 'problem = { boundary = [0, 5], values.5 = [5, 10] }\noutputs.figures = ["summary", "profile"]'
    )
    assert_close(found.arrays(1)["x"], 2 * np.arange(6), atol=1e-6)
    assert found.table["energy"].tolist() == pytest.approx([5 / 1.5, 5 * 2**1.5 / 1.5])
    assert found.table["problem.values.5"].tolist() == [5, 10] and (tmp_path / "run/figures/profile.png").exists()


def test_an_unknown_node_fails_its_trial(tmp_path):
    assert "unknown node '7'" in run(tmp_path, "problem.boundary = [7]").failed["error"].item()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("problem.boundary = 3", "a list of nodes"),
        ('problem.potential = "high"', "a number, a table"),
        ('problem.boundary = "mine.py:end"', "has no 'end'"),
        ("problem = { source = 1, measure = 2 }", "no eigenproblem"),
        ("problem.potential = 1\ncluster.k = 2", "does not go with"),
        ("problem.boundry = [1]", "boundary"),
    ],
)
def test_a_wrong_problem_is_refused_before_any_work(tmp_path, text, cause):
    with pytest.raises(pl.InputError, match=cause):
        run(tmp_path, text)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("values", ["[{ 5 = [1, 2] }]", "[]", "{ 5 = [] }", '"one"'])
def test_bad_values_are_refused_before_any_work(tmp_path, values):
    with pytest.raises(pl.InputError, match="a table of numbers by node"):
        run(tmp_path, f"problem = {{ boundary = [0, 5], values = {values} }}")


def test_a_function_that_returns_nothing_fails_its_trial(tmp_path):
    (tmp_path / "other.py").write_text("def rim(graph):\n    pass\n")
    assert "returned None" in run(tmp_path, 'problem.potential = "other.py:rim"').failed["error"].item()


def run_on_a_rod(tmp_path, text, data='{ model = "interval", steps = 40 }'):
    (tmp_path / "config.toml").write_text(f'p = 3\ndata = {data}\nsolvers.backend = "sparse"\n[problem]\n{text}')
    return pl.run(tmp_path / "config.toml", tmp_path / "run")


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ('steklov = ["left", "right"]', "eigenvalue", [4]),
        ('steklov = "right"\nrobin = { left = [1, 4] }', "eigenvalue", [1 / 4, 4 / 9]),
        ('boundary = "left"\nflux = { right = 4 }', "energy", [-16 / 3]),
    ],
)
def test_conditions_by_region(tmp_path, text, column, expected):
    assert_close(run_on_a_rod(tmp_path, text).table[column], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"), [("robin = 2", "name of a region"), ('steklov = "left"\nflux = "right"', "no eigenproblem")]
)
def test_a_wrong_condition_is_refused_before_any_work(tmp_path, text, cause):
    with pytest.raises(pl.InputError, match=cause):
        run_on_a_rod(tmp_path, text)


def test_a_region_in_a_table_of_nodes_points_to_the_conditions(tmp_path):
    assert "problem.robin" in run_on_a_rod(tmp_path, "potential = { left = 1 }").failed["error"].item()


def test_a_run_reads_and_watches_what_a_mesh_includes(tmp_path):
    (tmp_path / "rod.inp").write_text("*Include, input=nodes.inp\n*Element, type=T2D2\n1,1,2\n2,2,3\n")
    (tmp_path / "nodes.inp").write_text("*Node\n1,0.\n2,.5\n3,1.\n")
    assert_close(run_on_a_rod(tmp_path, 'steklov = "all"', '{ mesh = "rod.inp" }').table["eigenvalue"], [4])
    (tmp_path / "nodes.inp").write_text("*Node\n1,0.\n2,.5\n3,2.\n")
    with pytest.raises(pl.InputError, match=r"another run|differ"):
        run_on_a_rod(tmp_path, 'steklov = "all"', '{ mesh = "rod.inp" }')
