#!/bin/sh
# Build the wheel, install it alone, and run the demo from an empty folder outside the checkout.
set -eu
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
rm -rf dist
.venv/bin/python -m build --wheel --outdir dist >/dev/null
.venv/bin/python -m venv "$scratch/venv"
"$scratch/venv/bin/pip" install --quiet --no-compile dist/*.whl
mkdir "$scratch/empty"
cd "$scratch/empty"
XDG_CACHE_HOME="$scratch/cache" "$scratch/venv/bin/dafoam-bc" demo step
test -s runs/step/report.html
