import math
from decimal import Decimal, localcontext

import numpy as np
import pytest

from dpdlp.io.mps.decimals import parse_decimals
from dpdlp.io.mps.formatting import format_lines
from dpdlp.io.mps.lines import LineError, Lines


def split(words):
    lines = Lines.split("".join(f" {word}\n" for word in words).encode(), 0)
    return lines, lines.first


def parse(words):
    return Lines.numbers(*split(words))


def formatted(values):
    return b"".join(format_lines(b"", "x", "", np.array(values, float))).decode().split()[1::2]


def any_floats(count):
    values = np.random.default_rng(0).integers(0, 2**64, count, np.uint64).view(np.float64)
    return values[np.isfinite(values)]


@pytest.mark.parametrize("style", ["{!r}", "{:.6E}", "{:.17e}", "{:+.25g}"])
def test_parsing_rounds_as_python_does(style):
    words = [style.format(value) for value in any_floats(20_000).tolist()]
    assert parse(words).tolist() == [float(word) for word in words]


def test_numbers_at_and_beside_a_tie_round_correctly():
    words = [str(2**53 + step) for step in range(8)]
    with localcontext(prec=800):
        for value in [*any_floats(1500).tolist(), *np.arange(2.0**52, 2.0**52 + 50).tolist()]:
            tie = (Decimal(value) + Decimal(math.nextafter(value, 0))) / 2
            words += [str(tie), *(f"{tie:.{digits}e}" for digits in (16, 17, 18, 19, 30))]
    assert parse(words).tolist() == [float(word) for word in words]


def test_ordinary_numbers_never_need_the_slow_parser():
    lines, words = split(np.random.default_rng(1).normal(size=10_000).tolist() + ["1D2", "0.50000"])
    values = np.empty(len(words))
    parse_decimals(*lines.spans(words), values)
    assert not np.isnan(values).any()


def test_every_spelling_is_read():
    spellings = {
        **{"1.": 1, ".5": 0.5, "-.5": -0.5, "+3": 3, "007": 7, "1d2": 100, "1.5D-1": 0.15},
        **{"1E+02": 100, "0e999999999999": 0, "1e-999": 0, "5e-324": 5e-324, "1e999": np.inf},
        **{"Inf": np.inf, "-INFINITY": -np.inf, "+inf": np.inf, "-1.#INF": -np.inf},
        "0." + "0" * 400 + "1e401": 1,
    }
    assert parse(spellings).tolist() == list(spellings.values())


@pytest.mark.parametrize(
    "word",
    [
        "nan",
        "-NaN",
        ".",
        "-",
        "e5",
        "1e",
        "1e+",
        "1e+-2",
        "1.2.3",
        "1e2.5",
        "--1",
        "1_000",
        "0x10",
        "1f",
        "1-2",
        "١",
        "1%",
        "ind",
    ],
)
def test_a_malformed_number_is_refused(word):
    with pytest.raises(LineError, match="is not a number"):
        parse([word])


def test_formatting_reads_back_exactly():
    powers = np.concatenate((10.0 ** np.arange(-323, 309), 2.0 ** np.arange(-1074, 1024)))
    edges = (powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), [np.finfo(float).max])
    values = np.concatenate((any_floats(50_000), *edges))
    assert [float(word) for word in formatted(values)] == values.tolist()


def test_formatting_is_short():
    words = ["0", "-3", "100", "0.1", "-12.25", "0.0003", "1e-7", "1.5e+30", "0.3333333333333333"]
    assert formatted([float(word) for word in words]) == words
