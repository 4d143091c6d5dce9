import warnings
from pathlib import Path

import pytest

from aoi_gym import InputError, theory
from aoi_gym.energy.tables.arrivals import read_arrivals

CASES = Path(__file__).parents[2] / "data" / "cases"


def read(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return [times.tolist() for times in read_arrivals(path)], " ".join(str(each.message) for each in caught)


def test_names_with_a_prefix():
    nodes, notes = read(CASES / "arrivals_prefixed.csv")
    assert theory.solve_offline(nodes, [1, 2], 19).area == pytest.approx(87.1667, abs=1e-4)
    assert not notes


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "arrivals_long.csv").read_text(),
        (CASES / "arrivals_pandas_header.csv").read_text(),
        "device,arrival time,joules\nn10,1,9\nn2,2,9\nn10,4,9\nn2,6,9\n",
        "node,t\nshed,1\nroof,2\nshed,4\nroof,6\n",
        "hub,source\n1,2\n4,6\n",
        "source,relay,relay\n1,2,3\n4,6,7\n",
        "a,b\n2,1\n6,4\n",
        "2,1\n6,4\n",
        ",0,1\n0,2,1\n1,6,4\n",
    ],
)
def test_the_order_of_the_nodes_is_never_guessed(tmp_path, text):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(InputError, match="Name them source and relay"):
        read(tmp_path / "file.csv")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,node\n1,relay\n2,Source\n4,relay\n6,source\n", ""),
        ("relay,1\nsource,2\nrelay,4\nsource,6\n", ""),
        (",variable,value\n0,source,2\n1,source,6\n2,source,\n3,relay,1\n4,relay,4\n", ""),
        ("# relay,source\n1 2\n4 6\n", ""),
        ("# relay source\n1.0e+00 2.0e+00\n4.0e+00 6.0e+00\n", ""),
        ("arrivals_relay_1 (s),Arrivals at source (s)\n1,2\n4,6\n", ""),
        ("packet,source,relay\n1,2,1\n2,6,4\n", ""),
        ("source,relay\n2,1\n6,4\n1O.5\n", "skipped as a footer"),
        ("node,time\nsource,2\nsource,NA\nsource,6\nrelay,1\nrelay,4\nthe end\n", "marked as missing"),
        ("source,relay\n2,1\n6,4\nTotal,5\n", "skipped as a footer"),
    ],
)
def test_other_files_of_each_kind(tmp_path, text, note):
    (tmp_path / "file.csv").write_text(text)
    nodes, notes = read(tmp_path / "file.csv")
    assert nodes == [[2, 6], [1, 4]]
    assert note in notes if note else not notes


def test_no_rows_and_too_many_nodes(tmp_path):
    (path := tmp_path / "file.csv").write_text("source,relay\n")
    assert "no rows of times" in read(path)[1]
    path.write_text("1," * 1500 + "1\n")
    with pytest.raises(InputError, match="limit of 1,000 nodes"):
        read(path)
    with pytest.raises(InputError, match="1,001 nodes, past the limit"):
        theory.solve_offline([[1]] * 1001, [0] * 1001, 9)
