"""`dpdlp doctor`."""

from argparse import Namespace

from dpdlp.cli.connection import connect, given_options, serve_if_slurm_worker
from dpdlp.cli.console import Exit, say_json, say_table


def run(arguments: Namespace) -> Exit:
    _, options = given_options(arguments)
    if serve_if_slurm_worker(arguments, options):
        return Exit.SUCCESS
    from dpdlp.doctor import run_doctor

    with connect(arguments, options) as client:
        findings = run_doctor(client, device=options.device)
    healthy = all(finding.ok for finding in findings)
    if arguments.json:
        records = [{"name": f.name, "ok": f.ok, "detail": f.detail} for f in findings]
        say_json({"ok": healthy, "findings": records})
    else:
        say_table((f"{'ok' if f.ok else 'FAIL':<4}  {f.name}", f.detail) for f in findings)
    return Exit.SUCCESS if healthy else Exit.FAILURE
