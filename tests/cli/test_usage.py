from dataclasses import fields

import pytest

from dpdlp import __version__
from dpdlp.cli.connection import given_options
from dpdlp.cli.parser import parse_arguments
from dpdlp.control.options import Options


def options_of(line):
    return given_options(parse_arguments(["solve", "a.mps", *line.split()]))[1]


def test_every_option_but_the_callback_has_a_flag_that_the_manual_lists(dpdlp, pytestconfig):
    flags = {f"--{f.name.replace('_', '-')}" for f in fields(Options)} - {"--callback"}
    assert flags <= set(dpdlp("solve", "--help").out.replace(",", " ").split())
    manual = (pytestconfig.rootpath / "docs/cli.md").read_text()
    assert not [flag for flag in flags if f"`{flag}" not in manual]


def test_flags_become_options():
    assert options_of("") == Options(verbose=True)
    assert options_of(
        "--tol=1e-8 --gap-tol inf --iteration-limit 1e6 --no-presolve --polish -q -o s.npz "
        "--memory-limit 2GB --method pdlp --online-preconditioning --checkpoint-interval 0 "
        "--disable restarts,primal-weight --disable scaling"
    ) == Options(
        tol=1e-8,
        gap_tol=float("inf"),
        iteration_limit=10**6,
        presolve=False,
        polish=True,
        output="s.npz",
        memory_limit=2 * 10**9,
        method="pdlp",
        online_preconditioning=True,
        checkpoint_interval=0,
        disable=("primal_weight", "restarts", "scaling"),
    )
    assert options_of("--method pdhg --online-preconditioning 0.5").online_preconditioning == 0.5


@pytest.mark.parametrize(
    "command",
    [
        "",
        "solve",
        "generate",
        "generate pagerank",
        "convert",
        "info",
        "verify",
        "doctor",
        "compile",
    ],
)
def test_every_command_has_help(dpdlp, command):
    status, out, err = dpdlp(*command.split(), "--help")
    assert (status, err) == (0, "")
    assert out.startswith(f"usage: dpdlp {command}")


def test_version(dpdlp):
    assert dpdlp("--version") == (0, f"dpdlp {__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("slove a.mps", "did you mean solve?"),
        ("generate pagernak", "did you mean pagerank?"),
        ("solve --tolerance 1e-8 a.mps", "did you mean --tol?"),
        ("solve a.mps --time_limit=5", "did you mean --time-limit?"),
        ("solve a.mps --worker 2", "did you mean --workers?"),
        ("solve a.mps --method halpren", "did you mean 'halpern'?"),
        ("solve a.mps --tol tight", "'tight' is not a number"),
        ("solve a.mps --workers 0", "workers must be a whole number"),
        ("solve a.mps --slurm --scheduler b", "not allowed with"),
        ("solve a.mps --interface lo", "needs --slurm"),
        ("solve a.mps --plot a.doc", "must end in .png"),
        ("solve a.mps --plot no/a.png", "folder does not exist"),
        ("solve a.mps", "a.mps: no such file"),
        ("solve \x1b[2J\x07.mps", r"\x1b[2J\x07.mps"),
        ("generate pagerank a.mps", "--nodes --edge-list"),
        ("generate pagerank --edge-list e.txt --seed 1 a.mps", "random graphs"),
        ("generate pagerank --edge-list e.txt e.txt", "would overwrite"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(dpdlp, line, message):
    status, out, err = dpdlp(*line.split())
    assert (status, out) == (2, "")
    assert message in err
    assert err.startswith("dpdlp: error: ") and err.removesuffix("\n").isprintable()
