import dataclasses
import inspect
import subprocess
import sys

import dpdlp
from dpdlp.api import LoadedProblem
from dpdlp.control.options import Options


def test_the_signature_of_solve_shows_every_option_with_its_type_and_default():
    parameters = inspect.signature(dpdlp.solve).parameters.values()
    shown = [each for each in parameters if each.kind is each.KEYWORD_ONLY]
    assert {each.name: each.default for each in shown} == dataclasses.asdict(Options())
    assert all(each.annotation is not each.empty for each in shown)
    assert all(each.name in dpdlp.solve.__doc__ for each in shown)


def test_load_and_its_solve_share_out_those_options():
    def shown(function):
        parameters = inspect.signature(function).parameters.values()
        return {p.name: (p.annotation, p.default) for p in parameters if p.kind is p.KEYWORD_ONLY}

    placing, solving = shown(dpdlp.load), shown(LoadedProblem.solve)
    assert not placing.keys() & solving.keys()
    assert placing | solving == shown(dpdlp.solve) | {"presolve": (bool | str, False)}


def test_subpackages_resolve_after_importing_the_package():
    names = "dpdlp.doctor.run_doctor, dpdlp.interfaces.scipy.linprog, dpdlp.models.pagerank"
    subprocess.run([sys.executable, "-c", f"import dpdlp; {names}"], check=True)
