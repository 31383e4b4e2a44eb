import numpy as np
import pandas as pd
import pytest

import jaxmo as mo
from jaxmo.cli import main
from jaxmo.study.analysis.imported import FrontReader
from tests.study.small import study


def read_fronts(source, names, **options):
    return FrontReader(names, **options).read(source)


@pytest.fixture
def read(tmp_path):
    def read(text, names=("cost", "mass"), encoding="utf-8", **options):
        (tmp_path / "f").write_bytes(text.encode(encoding))
        return [f.tolist() for f in read_fronts(tmp_path / "f", names, **options)]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2\n3 0.5\n\n\n4 5\n",
        "seed,,cost,time\n,,EUR,s\n1,,1.5,2\n1,,3,0.5\n2,,4,5\n",
        "# run 1\n1.5\t2\n3\t0.5\n# run 2\n4\t5",
        "seed,f1,f2,x1\n7,1.5,2,0\n7,3,0.5,0\n\n9,4,5,0\n",
        "\ufeffMy fronts, 2026\r\n\r\nF2; F1; Run;\r\n2;1,5;a;\r\n;;;\r\n5;4;b;\r\n0,5;3;a;\r\n",
        'run,"Time","Cost",violation\n1,2,1.5,0\n1,.5,3e0,0\n2,5,4,0\n2,0,0,1\n',
        ",seed,cost,time\n0,1,1.5,2\n1,1,3,0.5\n2,2,4,5\n",
    ],
)
def test_fronts_as_people_save_them(tmp_path, text):
    (tmp_path / "f").write_bytes(text.encode())
    fronts = read_fronts(tmp_path / "f", ["cost", "time"])
    assert [f.tolist() for f in fronts] == [[[1.5, 2], [3, 0.5]], [[4, 5]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n", "unclear which"),
        ("1,2\n3,oops\n", "line 2"),
        ("", "no row"),
        ("#DIV/0!,2\n3,4", "line 1"),
        ('0.5,"1,23"', "line 1"),
        ("f1,f2\n1,x\n3,4", "line 2"),
        ("f1,f2,f3\n1,2,3", "unclear"),
    ],
)
def test_unclear_fronts_are_refused(tmp_path, text, message):
    (tmp_path / "f").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_fronts(tmp_path / "f", ["f1", "f2"])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("cost,mass,f1,f2\n1250,4,0,9\n3,7,2,8", {"variables": ["f1", "f2"]}),
        ("cost,mass,Cv,seed\n1250,4,5,1\n3,7,0,2", {"variables": ["Cv", "seed"]}),
        ("mean,CV\n1250,4\n3,7", {"names": ["mean", "CV"]}),
        ("run,set\n1250,4\n3,7", {"names": ["run", "set"]}),
        ("F1,F2\n4,1250\n7,3", {"names": ["F2", "F1"]}),
        ("latency,F1\n1250,4\n3,7", {"names": ["latency", "F1"]}),
        ("t,T\n4,1250\n7,3", {"names": ["T", "t"]}),
        ("F0,F1,X0\n1250,4,1\n3,7,1", {"names": ["f1", "f2"]}),
        ("f[1],f[0]\n4,1250\n7,3", {}),
        ("number,values_0,values_1,state\n0,1250,4,COMPLETE\n1,3,7,COMPLETE", {}),
        ("X1,X2\n1250,4\n3,7", {"variables": ["x1", "x2"]}),
        ("cost,-mass\n1250,-4\n3,-7", {}),
        ("cost,neg_mass [kg]\n1250,-4\n3,-7", {}),
        ("f1,-f2\n1250,-4\n3,-7", {"maximize": [False, True]}),
        ("mass (kg),cost (EUR)\n4,1250\n7,3", {}),
        ('"mass\nin kg",cost / EUR\n4,1250\n7,3', {}),
        ("totalMass,total_cost\n4,1250\n7,3", {}),
        ("cost,weight\n1250,4\n3,7", {}),
        ("# mass cost\n4 1250\n7 3", {}),
        ("cost,mass\n\n1250,4\n\n\n3,7\n", {}),
        (",0,1\n0,1250.0,4.0\n1,3.0,7.0", {}),
        ("0,1\n1250.0,4.0\n3.0,7.0", {}),
        ('cost,mass\n"1,250",4.0\n3,7', {}),
        ("cost;mass\n1.250,00;4\n3;7,0", {}),
        ("cost;mass\n1\xa0250;4\n3;7", {"encoding": "cp1252"}),
        ("Maß\tcoût\r\n4\t1250\r\n7\t3", {"encoding": "utf-16", "names": ["coût", "Maß"]}),
        ("Maß;coût\r\n4;1250\r\n7;3", {"encoding": "cp1252", "names": ["coût", "Maß"]}),
        ("| cost | mass |\n| --- | --- |\n| 1250 | 4 |\n| 3 | 7 |", {}),
        ('cost,mass\n"1,250",4\n3,7', {"decimal": "."}),
        ("a,b,c\n-4,0,1250\n-7,0,3", {"columns": "c,-1"}),
        ("trial,cost,mass,cv\n1,1250,4,1\n2,3,7,1", {"runs": "none", "violation": "none"}),
    ],
)
def test_which_column_is_which(read, text, options):
    assert read(text, **options) == [[[1250, 4], [3, 7]]]


@pytest.mark.parametrize(
    ("text", "cause", "fix", "expected"),
    [
        ("0,1\n0.5,0.5", "header that pandas", {"header": False}, [[[0, 1], [0.5, 0.5]]]),
        ('cost,mass\n9,4\n"1,250",3', "line 3.*thousands", {"decimal": ","}, [[[9, 4], [1.25, 3]]]),
        ("cost;mass\n9;4\n1.250;3", "thousands", {"decimal": ","}, [[[9, 4], [1250, 3]]]),
        ("mass,price\n1,2", "unclear which", {"columns": [2, 1]}, [[[2, 1]]]),
        ("cost,mass,mass\n1,2,3", "2 columns is mass", {"columns": ["cost", 3]}, [[[1, 3]]]),
        ("a,-b\n1,2", "sign", {"columns": "a,-b"}, [[[1, 2]]]),
        ("trial,cost,mass\n1,1,2\n2,2,1", "--runs", {"runs": "trial"}, [[[1, 2]], [[2, 1]]]),
        (
            "cost,mass\n1,8\n4,5\n\n3,4",
            "line 4.*empty",
            {"runs": "blocks"},
            [[[1, 8], [4, 5]], [[3, 4]]],
        ),
        (
            "cost,mass\n1,8\n4,5\ncost,mass\n3,4",
            "repeated",
            {"runs": "none"},
            [[[1, 8], [4, 5], [3, 4]]],
        ),
    ],
)
def test_what_is_ambiguous_is_refused_until_the_user_says(read, text, cause, fix, expected):
    with pytest.raises(ValueError, match=cause):
        read(text)
    assert read(text, **fix) == expected


def test_the_point_0_1_is_no_header_and_two_algorithms_are_no_run(read):
    assert read("0,1\n0.5,0.5\n1,0") == [[[0, 1], [0.5, 0.5], [1, 0]]]
    with pytest.raises(ValueError, match="2 names"):
        read("algorithm,cost,mass\nA,1,2\nB,2,1")


def test_a_pandas_table_is_read_by_its_titles():
    table = pd.DataFrame({"mass": [0.1 + 0.2], "cost": [1.25]})
    assert read_fronts(table, ["cost", "mass"])[0].tolist() == [[1.25, 0.1 + 0.2]]


def test_the_command_says_which_columns_it_took(tmp_path, capsys):
    study(seeds=1).run(tmp_path)
    (tmp_path / "f.csv").write_text("a;b;c\n1;-0,5;0,25\n")
    command = ["add", str(tmp_path), "bowls", "theirs", str(tmp_path / "f.csv")]
    assert main(command) == 2 and "--columns" in capsys.readouterr().err
    assert main([*command, "--columns", "c,-b", "--runs", "a"]) == 0
    said = "f1 is column 3 (c), f2 is minus column 2 (b), the run is column 1 (a); decimal commas"
    assert said in capsys.readouterr().out
    np.testing.assert_array_equal(
        mo.load_study(tmp_path).fronts("bowls", "theirs"), [[[0.25, 0.5]]]
    )


@pytest.mark.parametrize("text", ["1,250\t4,000\n2,500\t3,000", "1.250;4.000\n2.500;3.000"])
def test_thousands_or_decimals_are_not_guessed(read, text):
    with pytest.raises(ValueError, match="line 1.*ambiguous.*--decimal"):
        read(text)
    assert read(text, decimal="." if "," in text else ",") == [[[1250, 4000], [2500, 3000]]]


def test_named_columns_are_found_above_a_row_of_units(read):
    text = "gap,weight,drag\nmm,kg,N\n3,1,2"
    assert read(text, columns=["drag", "weight"]) == [[[2, 1]]]


def test_dropped_rows_are_counted(tmp_path):
    (tmp_path / "f").write_text("f1,f2,cv\n1,2,0\n0,nan,0\n0,0,nan\n0,0,1")
    reader = FrontReader(["f1", "f2"])
    reader.read([tmp_path / "f", np.array([[1, np.nan], [1, 2]])])
    assert reader.notes[0].endswith(
        "1 infeasible row(s) dropped; 2 row(s) with NaN or inf dropped, first line 3"
    )
    assert "1 row(s) with NaN" in reader.notes[1]
