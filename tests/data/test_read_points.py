import numpy as np
import pytest
from helpers import assert_same

import plapjax as pl

CLEAN = "x,y,kind\n1.5,2,a\n3,4.25,b\n5,6,a\n"
POINTS = [[1.5, 2], [3, 4.25], [5, 6]]
ARFF = "% c\n@RELATION r\n@ATTRIBUTE 'x 1' REAL\n@attribute y numeric\n@attribute kind {a,b}\n\n"
ARFF += "@DATA\n1.5,2,'a'\n3, 4.25,b\n5,6,a\n"
SAVED = {
    "clean": CLEAN,
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "title": "Survey of 2024\n\n" + CLEAN,
    "no header": CLEAN.split("\n", 1)[1],
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "arff": ARFF,
    "arff crlf": ARFF.replace("\n", "\r\n").encode("utf-8-sig"),
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_people_save_it(write, variant):
    found = pl.read_points(write(SAVED[variant]), label_column=3, encoding="utf-16" if "utf-16" in variant else None)
    assert found.points.tolist() == POINTS and found.labels.tolist() == ["a", "b", "a"]


@pytest.mark.parametrize("header", ["ID,x,y,Class", ",x,y,label", "patient_id,x,y,target"])
def test_ids_and_labels_are_no_features(write, header):
    found = pl.read_points(write(header + "\n007,1.5,2,0\n8,3,4.25,1\n9,5,6,0\n"))
    assert found.points.tolist() == POINTS and found.names == ["007", "8", "9"]
    assert any("out of the features" in note for note in found.notes)


def test_an_unnamed_label_column_must_be_declared(tmp_path):
    table = np.column_stack([np.random.default_rng(0).normal(size=(20, 2)), np.arange(20) % 2])
    np.savetxt(tmp_path / "a.txt", table)
    np.save(tmp_path / "a.npy", table)
    for path in tmp_path.iterdir():
        with pytest.raises(pl.InputError, match="column 3 looks like a label"):
            pl.read_points(path)
        assert_same(pl.read_points(path, label_column=-1).points, table[:, :2])
        assert_same(pl.read_points(path, feature_columns=[1, 2, 3]).points, table)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("4.25", ""), {}, r"line 3 \(row 2\), column 'y'.*missing"),
        (ARFF.replace("4.25", "?"), {}, r"line 9 \(row 2\).*missing"),
        ("NA,2\n3,4\n5,6\n", {}, "line 1.*missing"),
        (CLEAN.replace("1.5", "#DIV/0!"), {}, "line 2.*'#DIV/0!', which is not a finite number"),
        (CLEAN.replace("4.25,b", "4.25,"), {"label_column": "kind"}, "line 3.*missing label"),
        (CLEAN, {"label_column": "knd"}, "Did you mean 'kind'"),
        (CLEAN, {"id_column": "kind"}, "repeats"),
        ("0,1\n0.5,0.25\n0.1,0.2\n", {}, "--header"),
        ("a,b\nc,d\n", {}, "no column holds a numeric"),
    ],
)
def test_bad_points(write, text, options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.read_points(write(text), **options)
