import csv
import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dpdlp
from dpdlp.io.mps import read_mps, stream_mps
from dpdlp.io.mps.name_table import NameTable
from dpdlp.problem.names import Names
from dpdlp.support.log import watching_stages
from tests.lps import simplex_optimum
from tests.problems import assert_same, read_with_highs

CASES = Path(__file__).parents[2] / "cases"
PLAIN = (CASES / "plain.mps").read_text()
INF = np.inf
FIXED = (Path(__file__).parent / "fixed.mps").read_text("utf-8")


@pytest.fixture
def read(tmp_path):
    """Reads a text whole, and checks that small chunks give the same problem."""

    def read_text(text, encoding="utf-8"):
        path = tmp_path / "model.mps"
        path.write_bytes(text.encode(encoding))
        problem = dpdlp.read(path)
        # The text layer takes the first 512 bytes at once.
        path.write_bytes(("*" * 512 + "\n" + text).encode(encoding))
        for chunk_bytes in (1, 37):
            assert_same(read_mps(path, chunk_bytes=chunk_bytes), problem)
        return problem

    return read_text


def edited(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new, 1)


def ending_with(*lines):
    return edited("ENDATA", "\n".join((*lines, "ENDATA")))


with (CASES / "expected.csv").open() as table:
    EXPECTED = {row["file"]: row for row in csv.DictReader(table)}
CASE_MESSAGES = {
    "bad-number.mps": "line 11: 'four'",
    "decimal-comma.mps": "line 7: '2,5'.*comma",
    "undeclared-row.mps": "line 8: row 'cup'",
    "truncated.mps": "ENDATA is missing",
    "quadratic.mps": "quadratic terms.*not supported",
    "maximize-pulp-comment.mps": "comment",
    "negative-upper-bound.mps": "minus infinity",
    "integer-marker.mps": "integrality is dropped",
    "second-free-row.mps": "dropped: 'note'",
}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_gives_its_result(name, caplog):
    status, objective = EXPECTED[name]["status"], EXPECTED[name]["objective"]
    if status == "error":
        with pytest.raises(dpdlp.InputError, match=f"{name}.*{CASE_MESSAGES[name]}"):
            dpdlp.read(CASES / name)
        return
    outcome = simplex_optimum(dpdlp.read(CASES / name))
    assert outcome == (pytest.approx(float(objective)) if objective else status)
    assert re.search(CASE_MESSAGES.get(name, r"\A\Z"), caplog.text)


def test_public_problems_read_as_in_highs(lp_data):
    with (lp_data / "expected.csv").open() as table:
        files = [lp_data / row["file"] for row in csv.DictReader(table)]
    assert files
    for file in files:
        assert_same(dpdlp.read(file), read_with_highs(file))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(" ", "\t"),
        PLAIN.replace("\n", "  \n\n \n* a comment\n"),
        PLAIN.replace("\n ", "\n"),
        PLAIN.replace("\n", "\n  "),
        re.sub(r"[A-Z]+", lambda word: word[0].lower(), PLAIN),
        PLAIN.replace("\n", "\n   * cost of an indented comment\n"),
        re.sub(r"(?m)^( .*)", r"\1 $ need 5", PLAIN),
        edited("NAME CASE\n", ""),
        edited("NAME CASE", "  * a title\nNAME CASE"),
        edited("NAME CASE", "NAME"),
        edited("NAME CASE", "NAME a model with RHS"),
        edited("RHS\n r", "RHS first\n RHS"),
        edited(" N cost\n G need", " G need\n N cost"),
        edited(" L cap", "LAZYCONS\n L cap 1"),
        edited(" L cap", "LAZYCONS 2\n L cap"),
        edited("ROWS\n", "OBJSENSE\n MIN\nROWS\n"),
        edited("ROWS\n", "OBJNAME\n cost\nROWS\n N other\n"),
        edited("ROWS\n", "OBJNAME cost\nROWS\n N other\n"),
        edited("NAME CASE", "*SENSE:Maximize\nOBJSENSE MINIMIZE"),
        edited(" y cost 3 need 1", " y cost 3 need 1\n y cap 0"),
        ending_with("RANGES", "BOUNDS", "SOS"),
        PLAIN + "Saved on Monday.\nROWS\n",
    ],
)
def test_other_spellings_give_the_same_problem(read, text):
    assert_same(read(text), read(PLAIN))


@pytest.mark.parametrize(
    "text",
    [
        edited("NAME", "OBJSENSE\n MAX\nNAME"),
        edited("ROWS", "OBJSENSE\nMAXIMIZE\nROWS"),
        edited("ROWS", " objsense max\nROWS"),
        edited("ROWS", "OBJSENS\n Maximise\nROWS"),
        edited("ROWS", "MAX\nROWS"),
        edited("COLUMNS", "OBJSENSE MAX\nCOLUMNS"),
        ending_with("OBJSENSE", " MAX"),
    ],
)
def test_each_form_of_the_sense(read, text):
    assert read(text).maximize


@pytest.mark.parametrize("name", ["RHS", "NAME", "BOUNDS", "1e5", "$x", "*x", "MARKER", "a\x1bb"])
def test_a_name_may_look_like_something_else(read, name):
    problem = read(re.sub(r"\b(x|need)\b", lambda _: name, ending_with("BOUNDS", " PL b x")))
    assert_same(problem, read(PLAIN), names=False)
    assert (problem.row_names, problem.column_names) == ([name, "cap"], [name, "y"])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_fixed_form(read, encoding):
    problem = read(FIXED, encoding)
    assert_same(problem, read(PLAIN), names=False)
    assert problem.row_names == ["DAY 1", "GRÖSSE 2"]
    assert problem.column_names == ["OVEN A", "OVEN B"]


def test_fixed_form_measured_in_bytes(read):
    assert read(FIXED.replace("GRÖSSE 2", "GRÖSS 2")).row_names == ["DAY 1", "GRÖSS 2"]


def test_an_error_in_fixed_form_names_the_whole_word(read):
    with pytest.raises(dpdlp.InputError, match="line 12: row 'DAY 2'"):
        read(FIXED.replace("DAY 1     1.0", "DAY 2     1.0"))


@pytest.mark.parametrize(
    ("kind", "width", "bounds"),
    [
        *(("G", width, [10, 12]) for width in (2, -2)),
        *(("L", width, [8, 10]) for width in (2, -2)),
        *((kind, 0, [10, 10]) for kind in "GLE"),
        ("E", 2, [10, 12]),
        ("E", -2, [8, 10]),
        ("E", "-inf", [-INF, 10]),
        ("L", 1e20, [-INF, 10]),
    ],
)
def test_ranges(read, kind, width, bounds):
    text = edited("RHS", f"RANGES\n need {width}\nRHS").replace("G need", f"{kind} need")
    problem = read(text)
    assert [problem.row_lower[0], problem.row_upper[0]] == bounds


@pytest.mark.parametrize("set_name", ["b", ""])
@pytest.mark.parametrize(
    ("lines", "bounds", "relaxed"),
    [
        ("UP x 4", [0, 4], False),
        ("UP x 0", [0, 0], False),
        ("UP x -1", [-INF, -1], False),
        ("UP x -1; LO x 0", [0, -1], False),
        ("LO x -1e30; UP x Infinity", [-INF, INF], False),
        ("FX x 2.5", [2.5, 2.5], False),
        ("FR x", [-INF, INF], False),
        ("fr x 0", [-INF, INF], False),
        ("UP x 3; MI x", [-INF, 3], False),
        ("PL x; LO x 1", [1, INF], False),
        ("BV x", [0, 1], True),
        ("BV x 1.0", [0, 1], True),
        ("LI x 2; UI x 7", [2, 7], True),
    ],
)
def test_bounds(read, set_name, lines, bounds, relaxed):
    lines = lines.replace(" x", f" {set_name} x").split(";")
    problem = read(ending_with("BOUNDS", *(f" {line}" for line in lines)))
    assert [problem.lower[0], problem.upper[0], problem.relaxed] == [*bounds, relaxed]
    assert [problem.lower[1], problem.upper[1]] == [0, INF]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (edited(" x cap 1", " x cap 1\n x need 7 cost 9"), "line 9: a column has a second entry"),
        (edited(" x cap 1", " x cap 0 cap 1"), ""),
        (ending_with(" r need 3"), "line 12: row 'need' is in RHS twice"),
        (edited("10 cap", "10\n s cap"), "second set, 's'"),
        (ending_with("RANGES", " g need 1 need 2", " g cost 3"), "range of the N row 'cost'"),
        (ending_with("BOUNDS", " UP b x 4", " FR b x", " LO b x 1"), "line 14: column 'x' already"),
        (ending_with("BOUNDS", " FR b x", " UP b x 4", " UP c y 1"), "second set, 'c'"),
        (
            ending_with("BOUNDS", " LO b x 2").replace(" x cost", " m 'MARKER' 'INTORG'\n x cost"),
            "without bounds get [0, 1]: 'y'",
        ),
    ],
)
def test_disputed_content_follows_highs_and_warns(read, tmp_path, caplog, text, warning):
    assert_same(read(text), read_with_highs(tmp_path / "model.mps"))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Minimize\n x\nEnd\n", "line 1: expected a section"),
        ("NAME\n\u2028\n", r"line 2: expected a section"),
        (edited("x cap 1", "x cap\xa01"), "a no-break space"),
        (edited("x cap 1", "x cup 1\n x cap"), "line 8: row 'cup'"),
        ("NAME\nCOLUMNS\n", "line 2: ROWS must come before"),
        (edited("ROWS", "OBJSENSE\n UP\nROWS"), "line 3: OBJSENSE is MAX or MIN, not 'UP'"),
        (edited("ROWS", "OBJNAME need\nROWS"), "'need', which is not an N row"),
        (edited("G need", "X need"), "line 4: 'X' is not a row type"),
        (edited("L cap", "L need"), "line 5: row 'need' is declared twice"),
        (edited("N cost", "N cost 2 1 0 0"), "line 3: multiple objectives"),
        (edited("x cap 1", "x cap"), "line 8: expected a column and"),
        (edited("x cap 1", "x cap NaN"), "line 8: 'NaN' is not a number"),
        (edited("x cap 1", "x cap 1e999"), "line 8: the coefficient '1e999' is infinite"),
        (edited("x cap 1", "x c\x1bp 1"), r"line 8: row 'c\x1bp'"),
        (edited("RHS", " x cap 2\nRHS"), "line 10: column 'x' appears again"),
        (edited("RHS", "ROWS"), "line 10: ROWS must come before COLUMNS"),
        (edited("RHS", "RSH"), "line 10: expected a column and"),
        (edited("r need", "r nede"), "line 11: row 'nede'"),
        (edited("need 10", "cost inf"), "line 11: the objective constant 'inf'"),
        (PLAIN[: PLAIN.index(" 4\n")], "line 11: 'need' is not a number; ENDATA is missing"),
        (ending_with("BOUNDS", " UP b z 1"), "line 13: column 'z' is not declared"),
        (ending_with("BOUNDS", " UP b x"), "line 13: 'x' is not a number"),
        (ending_with("BOUNDS", " XX b x 1"), "line 13: 'XX' is not a bound type"),
        (ending_with("BOUNDS", " SC b x 1"), "line 13: semi-continuous"),
        (ending_with("SOS", " S1 SOS s 1", " s x 1"), "SOS constraints"),
        (edited(" y cost", " S1 s 'MARKER' 'SOSORG'\n y cost"), "line 9: SOS constraints"),
        (ending_with("QMATRIX", " x x 1"), "quadratic terms"),
        (ending_with("QCMATRIX cap", " x x 1"), "quadratic constraints"),
        (ending_with("CSECTION k 0.0 QUAD", " x"), "conic constraints"),
        (ending_with("INDICATORS", " IF cap x 1"), "indicator constraints"),
        (PLAIN + "NAME CASE\nQSECTION\n x x 1\nENDATA\n", "quadratic terms"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(dpdlp.InputError, match=f"model.mps.*{re.escape(message)}"):
        read(text)


def test_a_checksum_after_endata_is_still_checked(tmp_path):
    data = bytearray(gzip.compress(PLAIN.encode() + b"\n" * 2000))
    data[-6] ^= 1
    (tmp_path / "a.mps.gz").write_bytes(data)
    with pytest.raises(dpdlp.InputError, match="damaged"):
        read_mps(tmp_path / "a.mps.gz", chunk_bytes=64)


def test_streaming_hands_over_the_matrix_in_column_order(tmp_path):
    problem, pieces = dpdlp.models.pagerank(3000), []
    dpdlp.write(problem, tmp_path / "a.mps")
    outline = stream_mps(tmp_path / "a.mps", lambda *piece: pieces.append(piece), chunk_bytes=9999)
    expected = problem.A.tocsc().tocoo()
    assert len(pieces) > 50 and (len(outline.row_lower), len(outline.c)) == expected.shape
    for field, values in zip(zip(*pieces, strict=True), ("row", "col", "data"), strict=True):
        np.testing.assert_array_equal(np.concatenate(field), getattr(expected, values))


def test_a_watcher_can_end_the_reading_at_a_later_chunk(tmp_path):
    (tmp_path / "a.mps").write_text(edited("ENDATA", "*\n" * 5000 + "ENDATA"))
    allowed = iter(range(5))

    def watcher(report):
        if next(allowed, None) is None:
            raise TimeoutError

    with watching_stages(watcher), pytest.raises(TimeoutError):
        read_mps(tmp_path / "a.mps", chunk_bytes=512)


def test_the_name_table_agrees_with_a_dict():
    generator, table, positions = np.random.default_rng(0), NameTable(), {}
    for size in (1, 10, 1000, 20_000):
        numbers = generator.integers(0, 3000, (size, 2)).tolist()
        words = ["n" * (length % 20) + str(number) for length, number in numbers]
        names = Names.pack(words)
        spans = (names.text, names.offsets[:-1], names.offsets[1:])
        assert table.find(*spans).tolist() == [positions.get(word, -1) for word in words]
        expected = [positions.setdefault(word, len(positions)) for word in words]
        assert table.add(*spans).tolist() == expected
    assert table.names() == list(positions)


def test_a_local_file_needs_no_heavy_import():
    script = (
        "import sys, dpdlp; dpdlp.read(sys.argv[1]);"
        "print(*{'fsspec', 'zarr', 'dask', 'highspy', 'zstandard'} & sys.modules.keys())"
    )
    assert not subprocess.check_output([sys.executable, "-c", script, CASES / "plain.mps"]).strip()
