import pytest
from helpers import ROOT

import plapjax as pl
from plapjax.runs.config import list_trials, load_config

BASE = 'p = 1.5\n[data]\nmodel = "two_moons"\n'


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_shipped_configs_are_valid(path):
    assert len(list(list_trials(load_config(path)))) >= 2


def test_every_list_is_swept(write):
    text = 'p = [2, 1.5]\nseeds = [0, 1]\n[data]\nmodel = "block_model"\nsizes = [[5, 5], [9, 9]]\n'
    text += '[[solvers]]\na = [1e5, 1e9]\n[[solvers]]\nmethod = "lbfgs"\n'
    trials = list(list_trials(load_config(write(text))))
    assert len({str(trial) for trial in trials}) == 24 and trials[0]["data"]["sizes"] == [5, 5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_configs_saved_on_windows(write, encoding):
    assert load_config(write(BASE.replace("\n", "\r\n").encode(encoding)))["p"] == [1.5]


def test_overrides(write):
    path = write(BASE + "[[solvers]]\n[[solvers]]\n")
    config = load_config(
        path, ["p=[1.2,1.1]", "data.kernel=paper", "solvers.a=1e5", "solvers[1].method=adam", "cluster.k=3"]
    )
    assert config["p"] == [1.2, 1.1] and config["data"][0]["kernel"] == ["paper"] and config["cluster"]["k"] == [3]
    assert [(each["method"], each["a"]) for each in config["solvers"]] == [(["scf"], [1e5]), (["adam"], [1e5])]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("seed = 1\n" + BASE, [], "seed is not a known key. Did you mean 'seeds'"),
        (BASE + "nieghbors = 3\n", [], "data.nieghbors is not a known key. Did you mean 'neighbors'"),
        (BASE + "[[solvers]]\n[[solvers]]\nmax_step = 3\n", [], r"solvers\[1\].max_step .* 'max_steps'"),
        (BASE, ["cluster.strts=2"], "cluster.strts .* 'starts'"),
        (BASE.replace("model", "modle"), [], "'modle' is not a known key. Did you mean 'model'"),
        (BASE.replace("two_moons", "twomoons"), [], "Did you mean 'two_moons'"),
        (BASE, ["p=[1.5, 11]"], r"p\[1\] is 11"),
        (BASE, ["p=[]"], "at least 1"),
        (BASE, ["data.size=many"], "data.size is 'many'.*integer"),
        (BASE, ["solvers.method=adm"], "solvers.method is 'adm'.*'adam'"),
        (BASE, ["solvers.learning_rate=0.1"], "applies only"),
        (BASE, ["p.x=1"], "no place"),
        (BASE, ["p"], "key=value"),
        (BASE, ["format_version=2"], "Upgrade"),
        ('format_version = "1"\n' + BASE, [], "without quotes"),
        (BASE, ["p=3", "cluster.k=2"], "p goes up to 2"),
        (BASE, ["eigenpairs.count=2", "cluster.k=2"], "not both"),
        ("p = 1.5\n", [], "data is required"),
        ("p = = 1", [], "line 1"),
        ('p = 1.5\n[data]\nfile = "absent.txt"\n', [], "relative to the config"),
    ],
)
def test_mistakes_are_found_before_any_work(write, tmp_path, text, overrides, message):
    with pytest.raises(pl.InputError, match=message):
        pl.run(write(text), tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()
