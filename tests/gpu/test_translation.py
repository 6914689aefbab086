"""Python whose plain spelling in C means something else is translated rightly, or refused."""

import itertools
import math
import runpy
import textwrap

import numpy as np
import pytest

from dpdlp.device import kernel as definitions
from dpdlp.device.gpu import program
from dpdlp.device.gpu.device import GpuDevice
from dpdlp.device.gpu.scalar_translation import TranslationError
from dpdlp.device.gpu.translation import translate
from dpdlp.device.kernel import InOut, Kernel, Out, RealIn, Totals
from dpdlp.device.kernels import all_kernels
from dpdlp.device.kernels.scalar import clip, from_bits, size_bits
from dpdlp.support.jit import jitable

THIRD, NEGATIVE = 1 / 3, -2


@jitable()
def halved(double):
    return double / 2


# CUDA has a function of this name, and C++ reserves the names of some variables.
def norm(
    totals: Totals, size: float, a: RealIn, b: RealIn, left: InOut, right: InOut,
    quotient: Out, chained: Out, least: Out, most: Out, widened: Out, narrow: Out, branched: Out,
    logic: Out,
) -> None:  # fmt: skip
    real, count, largest, bits = a.dtype.type, 0, 0.0, 0
    for i in range(len(a)):
        quotient[i] = 1 / 2 - NEGATIVE + size
        chained[i] = 3 > a[i] > b[i] != 0
        least[i], most[i] = min(a[i], b[i], 1), max(a[i], b[i])
        widened[i] = clip(a[i], -1e300, THIRD) / 3 if b[i] > 0 else halved(a[i] / 7)
        narrow[i] = (a[i] / real(3)) ** 2 / math.sqrt(abs(b[i]))
        left[i], right[i] = right[i], left[i]
        new = a[i]
        new = new / 3
        if b[i] > 0:
            this = b[i] / 3
            new /= this - 1
        elif b[i] < 0:
            new = -new
        branched[i] = new
        logic[i] = (a[i] > 0) | (b[i] > 0) & (not a[i] > b[i]) and a[i] != b[i]
        if not abs(a[i]) < math.inf:
            continue
        count -= a[i] > 0
        largest = max(largest, b[i] if b[i] < 4 else math.nan)
        bits = max(bits, size_bits(b[i] if b[i] < 0.2 else math.nan))
    totals[2], totals[3] = largest, from_bits(bits)
    totals[0], totals[1] = count, len(a)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_cuda_means_what_the_python_means_to_the_bit(gpu, monkeypatch, real):
    kernel = Kernel(norm, "count length", "largest bits")
    kernel.function = definitions.compiled(norm, {"nsz"})  # no sum here needs reordering
    monkeypatch.setattr(program, "all_kernels", lambda: {"norm": kernel})
    values = [math.nan, math.inf, -2.3, -0.7, 0.0, 0.1, 1.7, 2.9, 5.0]
    a, b = np.array(list(itertools.product(values, values)) * 4, real).T.copy()
    vectors = [a, b, np.arange(1.0 * len(a)), *np.zeros((9, len(a)))]
    on_cpu = [np.zeros(4), 0.25, *vectors]
    device = GpuDevice()
    on_gpu = [device.put(v) if isinstance(v, np.ndarray) else v for v in on_cpu]
    device.launch(kernel, on_gpu)
    kernel.function(*on_cpu)
    for found, due in zip(on_gpu, on_cpu, strict=True):
        if isinstance(due, np.ndarray):
            np.testing.assert_array_equal(device.get(found), due)
    device.close()
    assert on_cpu[0].tolist() == [-4 * 9 * 4, len(a), real(2.9), real(2.3)]


TEMPLATE = """\
import math
import numpy as np
from dpdlp.device.kernel import In, Indices, Out, RealIn, Totals
value = 1.0
def early(x):
    if x > 0:
        return x  # early
    return 0.0
def bad(totals: Totals, step: float, whole: In, picks: Indices, x: RealIn, out: Out):
    total = most = 0.0
    one = 1.0
    for i in range(len(x)):
{body}
    {end}
"""
END = "totals[0], totals[1] = total, most"


def refusal(tmp_path, body, end=END):
    """The message, and the line of source that it points at."""
    path = tmp_path / "bad.py"
    path.write_text(TEMPLATE.format(body=textwrap.indent(body, " " * 8), end=end))
    with pytest.raises(TranslationError) as caught:
        translate([Kernel(runpy.run_path(str(path))["bad"], "total", "most")])
    place, message = str(caught.value).split(": ", 1)
    file, line = place.split(", line ")
    assert file == str(path)
    return message, path.read_text().splitlines()[int(line) - 1].strip()


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("out[i] = x[i] // 2", "not known"),
        ("out[i] = x[i] % 2", "not known"),
        ("out[i] = x[i] ** 0.5", "not known"),
        ("out[i] = x[i] ** 2.0", "not known"),
        ("out[i] = round(x[i])", "function is not known"),
        ("out[i] = math.floor(x[i])", "function is not known"),
        ("out[i] = np.maximum(x[i], 0.0)", "function is not known"),
        ("out[i] = math.log(x[i], 2)", "function is not known"),
        ("out[i] = max(x[i], 0.0, key=abs)", "not known"),
        ("out[i] = 9007199254740993", "not a number"),
        ("out[i] = x[i] or 1.0", "not bool"),
        ("out[i] = 6 & 3", "not bool"),
        ("out[i] = ~(x[i] > 0)", "not known"),
        ("out[i] = (x[i] > 0) + (x[i] > 1)", "type is bool"),
        ("out[i] = 1.0 if x[i] else 0.0", "not bool"),
        ("out[i] = i", "cannot be assigned"),
        ("out[i] = len(x)", "function is not known"),
        ("out[i] = x[i - 1]", "type is index"),
        ("out[i] = x[0]", "not index"),
        ("out[i] = x[picks[i]]", "not index"),
        ("out[i] = whole[i]", "not picked index"),
        ("x[i] = 0.0", "only read"),
        ("if x[i] > 0:\n    value = 2.0\nout[i] = value", "before this branch"),
        ("new = x[i]\nif new > 0:\n    new = 0.5", "type is float, not double"),
        ("total += x[i]\nout[i] = total", "one element to the next"),
        ("total += x[i]\ntotal = max(total, x[i])", "one element to the next"),
        ("total *= x[i]", "one element to the next"),
        ("one += x[i]", "one element to the next"),
        ("step = x[i]", "one element to the next"),
        ("most = max(x[i], most)", "one element to the next"),
        ("most = min(most, x[i])", "one element to the next"),
        ("if x[i] > 0:\n    break", "not known"),
        ("while x[i] > 0: pass", "not known"),
        ("for k in range(3): pass", "not known"),
    ],
)
def test_what_could_differ_is_refused_with_its_line(tmp_path, body, reason):
    message, line = refusal(tmp_path, body)
    assert reason in message
    assert line == body.splitlines()[-1].strip()


@pytest.mark.parametrize(
    ("end", "reason"),
    [
        ("totals[0], totals[1] = most, total", "must be a sum"),
        ("totals[0], totals[1] = total, total", "must be a maximum"),
        ("totals[0], totals[1] = one, most", "must be a sum"),
        ("totals[0], totals[1] = len(whole), most", "not known"),
        ("totals[0], totals[1] = math.sqrt(total), most", "one element to the next"),
        ("totals[0] = total", "all 2 totals"),
        ("totals[2] = total", "not one of the kernel's totals"),
        ("for i in range(len(x)): out[i] = total", "after the loop"),
    ],
)
def test_totals_that_threads_could_not_share_are_refused(tmp_path, end, reason):
    message, line = refusal(tmp_path, "total += x[i]\nmost = max(most, x[i])", end)
    assert reason in message
    assert line == end


def test_a_refusal_points_into_the_function_that_is_called(tmp_path):
    assert refusal(tmp_path, "out[i] = early(x[i])")[1] == "return x  # early"


def test_a_new_kernel_is_in_the_cuda_source_but_may_not_take_a_name_in_use(monkeypatch):
    def copy(out: Out) -> None:
        for i in range(len(out)):
            out[i] = 1.0

    assert "each_copy(" in program.cuda_source()
    with pytest.raises(ValueError, match="already has a kernel named copy"):
        definitions.kernel()(copy)
    copy.__name__ = "fill"
    monkeypatch.setitem(definitions.KERNELS, "fill", Kernel(copy, "", ""))
    assert "fill" in all_kernels()
    assert "each_fill(" in program.cuda_source()
