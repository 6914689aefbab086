import numpy as np
import pytest
import scipy.sparse as sp

import dpdlp
from dpdlp.io.mps import write_mps
from dpdlp.problem.source import MemorySource
from tests.problems import assert_same, read_with_highs

AWKWARD_NAMES = [
    *("", " ", "DAY 1", "DAY_1_2", "a\tb", "line\nbreak", "größe", "\x1b[2J", "\udc80", '"'),
    *("OBJ", "RHS", "RNG", "BND", "NAME", "objsense", "ENDATA", "'MARKER'", "$x", "*x", "1e5"),
    *("=SUM(A1)", "x" * 300, "twin", "twin", "\u2028", "\0"),
]


def random_problem(seed):
    """Every pattern of bounds. Ranged rows have widths that floats hold exactly."""
    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(0, 12, 2)

    def numbers(size):
        return generator.normal(size=size) * 10.0 ** generator.integers(-6, 7, size)

    def bounds(lower, width):
        kind = generator.integers(0, 5, len(lower))
        upper = np.select([kind == 0, kind <= 2], [lower, np.inf], lower + width)
        return np.where((kind == 2) | (kind == 3), -np.inf, lower), upper

    def names(size):
        return [AWKWARD_NAMES[index] for index in generator.integers(0, len(AWKWARD_NAMES), size)]

    return dpdlp.Problem(
        numbers(columns) * generator.integers(0, 2, columns),
        numbers((rows, columns)) * (generator.random((rows, columns)) < 0.3),
        *bounds(generator.integers(-4, 4, rows) / 8, generator.integers(1, 9, rows) / 8),
        *bounds(numbers(columns) * generator.integers(0, 2, columns), numbers(columns)),
        offset=numbers(1)[0] * (seed % 3),
        maximize=seed % 2,
        row_names=names(rows),
        column_names=names(columns),
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_written_problem_reads_back_exactly_here_and_in_highs(tmp_path, seed):
    problem, path = random_problem(seed), tmp_path / "a.mps"
    dpdlp.write(problem, path)
    assert_same(dpdlp.read(path), problem)
    assert_same(read_with_highs(path), problem, names=False)


def test_a_range_costs_at_most_one_rounding_of_the_larger_side(tmp_path):
    generator = np.random.default_rng(0)
    sides = generator.normal(size=(2, 2000)) * 10.0 ** generator.integers(-9, 9, (2, 2000))
    sides.sort(axis=0)
    dpdlp.write(dpdlp.Problem(1, np.ones((2000, 1)), *sides), tmp_path / "a.mps")
    problem = dpdlp.read(tmp_path / "a.mps")
    errors = np.abs([problem.row_lower, problem.row_upper] - sides)
    assert (errors <= 2 * np.spacing(np.abs(sides))).all()
    assert (errors.min(axis=0) == 0).all()


@pytest.mark.parametrize(
    ("suffix", "magic"),
    [("", b"NAME"), (".gz", b"\x1f\x8b"), (".bz2", b"BZh"), (".xz", b"\xfd7z"), (".zst", b"(\xb5")],
)
def test_the_suffix_chooses_the_compression(tmp_path, suffix, magic):
    problem, path = dpdlp.Problem([1, 2], [[3, 4]], 0, 1), tmp_path / f"a.mps{suffix}"
    dpdlp.write(problem, path)
    assert path.read_bytes().startswith(magic)
    assert_same(dpdlp.read(path), problem, names=False)
    assert dpdlp.read(path).column_names == ["C0", "C1"]


def test_blocks_of_columns_give_the_same_file_beyond_one_batch(tmp_path):
    size = 70_000
    A = sp.hstack([np.ones((size, 1)), sp.eye_array(size)], format="csc")
    problem = dpdlp.Problem(np.arange(size + 1), A, 1, np.arange(size) + 1, upper=3)
    dpdlp.write(problem, tmp_path / "a.mps")
    write_mps(MemorySource(problem), tmp_path / "b.mps", [A[:, :1], A[:, 1:1], A[:, 1:]])
    assert (tmp_path / "a.mps").read_bytes() == (tmp_path / "b.mps").read_bytes()
    assert_same(dpdlp.read(tmp_path / "a.mps"), problem, names=False)


@pytest.mark.parametrize("sides", [(2, 1), (-9e19, 9e19)])
def test_a_row_that_mps_cannot_express_leaves_the_old_file(tmp_path, sides):
    path = tmp_path / "a.mps"
    path.write_text("old")
    with pytest.raises(dpdlp.InputError, match="cannot express the bounds .* of row 'cap'"):
        dpdlp.write(dpdlp.Problem(1, [[1]], *sides, row_names=["cap"]), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
