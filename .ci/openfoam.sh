#!/bin/sh
# Install conda-forge's OpenFOAM v2412 for the tests, unless it is there: 250 MB to download, 1.1 GB on disk.
# It is left as users get it. To keep it elsewhere, set TEST_OPENFOAM, which the tests read too.
set -eu
folder=${TEST_OPENFOAM:-$HOME/.cache/dafoam-bc/openfoam-2412}
# The record of a package is written once its files are in place.
ls "$folder"/conda-meta/openfoam-2412-*.json >/dev/null 2>&1 && exit 0

for installer in micromamba mamba conda; do
    command -v $installer >/dev/null 2>&1 || continue
    echo "Installing OpenFOAM v2412 into $folder, with $installer"
    [ -d "$folder/conda-meta" ] && verb=install || verb=create
    exec $installer $verb --yes --quiet --prefix "$folder" --override-channels --channel conda-forge openfoam=2412
done
echo "The tests need OpenFOAM v2412 from conda-forge, and none of micromamba, mamba and conda is on PATH." >&2
echo "Install one of them, or set TEST_OPENFOAM to a conda environment that has openfoam=2412." >&2
exit 1
