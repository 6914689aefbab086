#!/usr/bin/env bash
# Install the committed project from a wheel and from its git URL, and run the main job with each.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${PYTHON:-python3}" -m venv env
env/bin/pip wheel -q --no-deps --wheel-dir wheels "$project"
for source in wheels/dpdlp-*.whl "git+file://$project"; do
    env/bin/pip uninstall -q -y dpdlp
    env/bin/pip install -q "$source"
    env/bin/dpdlp generate pagerank --nodes 2000 web.mps.gz
    env/bin/dpdlp solve web.mps.gz --workers 2 --output ranks.npz
    env/bin/dpdlp verify web.mps.gz ranks.npz
done
