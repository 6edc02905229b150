import json
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from mpctrack import ConfigError, load
from mpctrack.config.attachments import inlined
from tests.support.logs import workbook

A, B = [[1, 0.25], [-0.5, 2]], [[0.5], [1.25]]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "data",
    [
        b"1,0.25\n-0.5,2",
        "1\t0.25\r\n-0.5\t2\r\n".encode("utf-16"),
        "1;0,25\r\n\r\n-0,5;2\r\n;\r\n".encode("utf-8-sig"),
        b"1 0,25\n-0,5 2",
        b"% saved by MATLAB\n   1.0000000e+00   2.5000000e-01\n  -5.0D-01   2\n",
        b"1, 0.25;\n-0.5, 2;",
        b"1 0.25;\n-0.5 2;",
        b"State matrix of rig 2\nP,V\n1,0.25\n-0.5,2",
        b",0,1\n0,1,0.25\n1,-0.5,2",
        b",v,p\nv,2,-0.5\np,0.25,1",
        b",,\n,1,0.25\n,-0.5,2",
        b"Model 2\n1 0.25\n-0.5 2",
        b"2 tanks\np v\n1 0.25\n-0.5 2",
        b"Matrix A, 2024\n1,0.25\n-0.5,2",
        b"Rig model 2\np 1 0.25\nv -0.5 2",
        b"1\t\t0.25\n-0.5\t2",
        b"p\t\tv\n1\t\t0.25\n-0.5\t\t2",
        b"\tv\t\tp\nv\t2\t\t-0.5\np\t0.25\t1",
        b"p\t1\t\t0.250000\nv\t-0.500000\t2",
        b"p,v\n1/s,[-]\n1,0.25\n-0.5,2",
        b"p,v\n-,-\n1,0.25\n-0.5,2",
        b"p,v,Notes\n1,0.25,2nd try\n-0.5,2,",
        b",v,p,comment\n-,-,-,-\nv,2,-0.5,\np,0.25,1,2024",
        b",v,p,Bemerkung\n,m/s,m,-\nv,2,-0.5,gemessen\np,0.25,1,",
        b'1,0.25,"measured, twice"\n-0.5,2',
        b"1;0,25;\n-0,5;2;from test 3",
        b"1 0.25 % position\n-0.5 2 % its speed",
    ],
)
def test_a_matrix_is_the_same_however_it_was_saved(cart, data):
    Path("A.csv").write_bytes(data)
    assert load(cart(plant={"A": "A.csv"})).document["plant"]["A"] == A


@pytest.mark.parametrize(
    ("text", "inputs", "expected"),
    [
        ("0,5\n1,25", ["a"], B),
        ("0,5\n1,25", ["a", "b"], [[0, 5], [1, 25]]),
        ("0,02\n0,2", None, [[0.02], [0.2]]),
        ("0\n0,2", None, [[0], [0.2]]),
        ("0.0,1\n1,0", None, [[0, 1], [1, 0]]),
        ("b,a\n1,2\n3,4", ["a", "b"], [[2, 1], [4, 3]]),
    ],
)
def test_the_rest_of_the_config_settles_what_a_comma_means(cart, text, inputs, expected):
    Path("B.csv").write_text(text)
    plant = cart(plant={"B": "B.csv", "inputs": inputs})["plant"]
    assert load({"plant": plant}).plant.B.tolist() == expected


def read(key, text, **plant):
    Path("M.csv").write_text(text)
    named = {"states": ["p", "v"], "inputs": ["a", "b"]}
    plant = {"dt": 1, "A": A, "B": [[1, 0], [0, 1]], key: "M.csv"} | named | plant
    return load({"plant": plant}).document["plant"][key]


@pytest.mark.parametrize(
    "header",
    ["b,a\nN,m", "# b,a", "# b a", "% b [N]; a [m]", "# columns: b, a", "# b,a\n# N,m\nGains"],
)
@pytest.mark.parametrize("numbers", ["1.0,2\n3,4", "1 2\n3 4"])
def test_a_header_sets_the_order_wherever_it_stands(header, numbers):
    assert read("B", f"{header}\n{numbers}") == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    "text", ["# v,p\n1.0,2.0", "v,p\nm/s,m\n1.0,2.0", "# v p\n1\n2", "Point 2\nv 1\np 2"]
)
def test_names_set_the_order_of_a_vector(text):
    assert read("x_op", text) == [2, 1]


@pytest.mark.parametrize("text", ["1.125;850\n900;1.500", "1.125 850\n900 1.500"])
def test_a_point_in_a_matrix_with_no_comma_is_decimal_as_in_every_release(text):
    assert read("A", text) == [[1.125, 850], [900, 1.5]]


def test_the_default_names_set_the_order_too():
    assert read("B", "u2,u1\n1,2\n3,4", inputs=None) == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("A", "# v,p\n1,2\n3,4", "begin each row with"),
        ("A", "v,1,2\np,3,4", "name the columns"),
        ("B", "b,force\n1,2\n3,4", "'b' in the place of 'a'"),
        ("B", "v,1,2\npos,3,4", "'v' in the place of 'p'"),
        ("B", "# b,a\na,b\n1,2\n3,4", "lines 1 and 2"),
        ("B", "# rows are v and p\n1,2\n3,4", "line 1 puts the signals in another order"),
        ("B", "p,,2\nv,3,4", "line 1 has an empty cell"),
        ("B", "a,b\n1,one\n3,three", "'one'"),
        ("B", "1,2,v\n3,4,p", "'v', which is not a number"),
        ("B", "1,l.5\n3,l.5", "'l.5', which is not a number"),
        ("x_op", "1,two", "'two', which is not a number"),
        ("B", "p,1,\nv,3,4", "but line 1 has 2"),
        ("B", "l.5,2\n3,4", "title or a mistyped row"),
        ("B", "1\t\t2\n3\t4\t", "line 2 has 2 values"),
        ("B", "a\tc\tb\n1\t\t2\n3\t\t4", "line 2 has an empty cell"),
    ],
)
def test_a_doubtful_order_or_title_is_refused(key, text, words):
    with pytest.raises(ConfigError, match=words):
        read(key, text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("3", [3, 3]), ("3,4", [3, 4]), ("3\n4", [3, 4]), ("3,0\n0,4", [3, 4]), ("v 4\np 3", [3, 4])],
)
def test_a_weight_file_is_a_scalar_a_diagonal_or_a_matrix(cart, text, expected):
    Path("Q.txt").write_text(text)
    np.testing.assert_equal(load(cart(controller={"Q": "Q.txt"})).tuning.Q, np.diag(expected))


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("B", "0,5\n1,25", "ambiguous: '0,5' on line 1"),
        ("B", "Matrix B, 2024\n0,5\n1,25", "ambiguous: '0,5' on line 2"),
        ("A", "v,p\n1,2\n3,4", "ambiguous: line 1"),
        ("A", "1,2.5\n3,4,5", "line 2 has 3 values"),
        ("A", ",2.5\n3,4", "line 1 has an empty cell"),
        ("A", ",0\n-0.5,2", "line 1 has an empty cell"),
        ("A", ",0\n0,2", "line 1 has an empty cell"),
        ("B", '""\n1.25', "line 1 has an empty cell"),
        ("B", "-\n1.25", "line 1 has '-'"),
        ("A", "-,-\n1.5,2", "line 1 has '-'"),
        ("A", "#REF!,2.5\n3,4", "line 1 has '#REF!'"),
        ("B", "NaN\n3", "line 1 has 'NaN'"),
        ("A", "title", "no numbers"),
    ],
)
def test_a_doubtful_matrix_is_refused_with_its_line(refusal, key, text, words):
    Path("M.csv").write_text(text)
    error = refusal({"plant": {"dt": 1, "A": A, "B": B, "states": ["p", "v"], key: "M.csv"}})
    assert error.field == f"plant.{key}"
    assert "'M.csv'" in str(error)
    assert words in str(error)


@pytest.mark.parametrize(
    ("a", "b"), [("m.npz", "m.npz"), ("m.mat", "m.mat"), ("A.npy", "one.npz"), ("A.npy", "one.mat")]
)
def test_binary_files_are_found_beside_the_config(cart, a, b):
    Path("rig").mkdir()
    np.savez("rig/m.npz", B=B, A=A)
    np.savez("rig/one.npz", np.ravel(B))
    np.save("rig/A.npy", np.asfortranarray(A, dtype=">f4"))
    savemat("rig/m.mat", {"a": sparse.csc_array(A), "B": B, "note": "text"})
    savemat("rig/one.mat", {"Bd": B})
    Path("rig/loop.json").write_text(json.dumps(cart(plant={"A": a, "B": b})))
    plant = load("rig/loop.json").plant
    assert (plant.A.tolist(), plant.B.tolist()) == (A, B)


def test_the_manuals_example_is_read(cart):
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text()
    Path("A.csv").write_text(manual.split("```csv\n")[1].split("```")[0])
    assert load(cart(plant={"A": "A.csv"})).document["plant"]["A"] == [[1, 0.2], [0, 1]]


def matlab_object(name):
    """The header with which MATLAB saves a model, a table or a string. SciPy cannot write one."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    opaque = element(6, struct.pack("<II", 17, 0))
    return element(14, opaque + b"".join(element(1, text) for text in (name, b"MCOS", b"ss")))


@pytest.mark.parametrize("compressed", [False, True])
def test_objects_in_a_matlab_workspace_are_passed_over(cart, refusal, compressed):
    savemat("m.mat", {"A": A, "note": "text", "B": B}, do_compression=compressed)
    saved = Path("m.mat").read_bytes()
    header, first, last = saved[:128], matlab_object(b"sys"), matlab_object(b"title")
    Path("m.mat").write_bytes(header + first + saved[128:] + last)
    plant = load(cart(plant={"A": "m.mat", "B": "m.mat"})).plant
    assert (plant.A.tolist(), plant.B.tolist()) == (A, B)
    Path("m.mat").write_bytes(header + first)
    assert "only MATLAB objects" in str(refusal(cart(plant={"B": "m.mat"})))
    savemat("m.mat", {"gain": B})
    Path("m.mat").write_bytes(Path("m.mat").read_bytes() + matlab_object(b"B"))
    assert "no variable 'B'" in str(refusal(cart(plant={"B": "m.mat"})))


def test_the_oldest_matlab_format_is_read(cart):
    savemat("m.mat", {"A": A, "B": B}, format="4")
    assert load(cart(plant={"B": "m.mat"})).plant.B.tolist() == B


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("name", "save", "words"),
    [
        ("m.npy", lambda name: np.save(name, np.array([Trap()])), "numpy.save"),
        ("m.npy", lambda name: np.save(name, np.eye(2) * 1j), "real"),
        ("m.npz", lambda name: np.savez(name, F=B, G=B), "holds 'F', 'G'"),
        ("m.npz", lambda name: np.savez(name, A=A), "no variable 'B'"),
        ("m.mat", lambda name: savemat(name, {"B": {"gain": 1}}), "real matrix"),
        ("m.mat", lambda name: Path(name).write_bytes(b"MATLAB 7.3 MAT-file"), "-v7"),
        ("m.mat", lambda name: Path(name).write_bytes(b"1 2\n3 4"), "damaged"),
        ("m.ods", lambda name: Path(name).touch(), ".csv"),
        ("m.csv", lambda name: None, "cannot be read"),
    ],
)
def test_an_unusable_file_is_refused_and_never_run(cart, refusal, name, save, words):
    save(name)
    error = refusal(cart(plant={"B": Path(name)}))
    assert error.field == "plant.B"
    assert words in str(error)
    assert not Path("unpickled").exists()


def test_a_workbook_gives_the_sheet_that_is_named_like_the_key(cart):
    Path("m.xlsx").write_bytes(workbook(B=B, A=[[None, "v", "p"], ["v", 2, -0.5], ["p", 0.25, 1]]))
    plant = load(cart(plant={"A": "m.xlsx", "B": "m.xlsx"})).plant
    assert (plant.A.tolist(), plant.B.tolist()) == (A, B)


@pytest.mark.parametrize(
    "text", ["speed;efficiency\n0;0,2\n50;0,9\n99;0,7", "0,50,99\n0.2,0.9,0.7"]
)
def test_a_look_up_table_is_two_columns_or_two_rows(text):
    Path("e.csv").write_text(text)
    found = inlined({"plant": {"tables": {"e": "e.csv"}}}, Path())["plant"]["tables"]
    assert found == {"e": {"x": [0, 50, 99], "y": [0.2, 0.9, 0.7]}}
