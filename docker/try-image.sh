#!/bin/sh
# Build the Dockerfile with podman, and use the image as people do: on a mounted folder, as a user
# that it does not know, with no network; then under mpirun. Needs root, and some minutes.
#
# BASE names the image to build on. By default that is a Debian 12 from debootstrap, so that no
# registry is needed.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
[ "$(id -u)" -eq 0 ] || { echo "This needs root: sudo make image" >&2; exit 1; }
set --
for program in podman runc debootstrap; do
    command -v $program >/dev/null || set -- "$@" $program
done
if [ $# -gt 0 ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
fi
scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT
chmod 755 "$scratch"
# These also work where this machine is itself a container.
podman="podman --runtime runc --cgroup-manager cgroupfs --events-backend file"
limits="--ulimit nofile=1024:1024 --ulimit nproc=1024:1024"

base=${BASE:-localhost/dafoam-bc-base}
if [ -z "${BASE:-}" ] && ! $podman image exists "$base"; then
    # The new root reaches packages the way this machine does.
    root=$scratch/root
    mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)}
    debootstrap --variant=minbase --include=ca-certificates bookworm "$root" $mirror >/dev/null
    cp -r /usr/local/share/ca-certificates/. "$root/usr/local/share/ca-certificates/" 2>/dev/null || true
    chroot "$root" update-ca-certificates >/dev/null
    index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
    printf '[global]\ncert = /etc/ssl/certs/ca-certificates.crt\n%s\n' "${index:+index-url = $index}" \
        >"$root/etc/pip.conf"
    tar -C "$root" -c . | $podman import --quiet --change 'ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin' - "$base"
fi
$podman build $limits --network host --build-arg BASE="$base" --tag localhost/dafoam-bc \
    --ignorefile "$source/docker/Dockerfile.dockerignore" --file "$source/docker/Dockerfile" "$source"

data=$scratch/data
mkdir "$data"
cp -r "$source/foam_cases/channel/case" "$data/case"
printf 'y,Ux,sigma\n0.1,0.86,0.004\n0.8,1.105,0.004\n' >"$data/probes.csv"
printf 'case = "case"\noutput = "ensemble"\n[observations]\nfile = "probes.csv"\n' >"$data/mpi.toml"
printf '[inversion]\nmembers = 8\nmax_iterations = 2\n' >>"$data/mpi.toml"
chown -R 4321:4321 "$data"
run="$podman run --rm --pull=never $limits --network none --user 4321:4321 --passwd=false --volume $data:/data"
$run localhost/dafoam-bc doctor --test
$run localhost/dafoam-bc init case --observations probes.csv
$run localhost/dafoam-bc run study.toml
$run --entrypoint mpirun localhost/dafoam-bc --oversubscribe -n 2 dafoam-bc run mpi.toml
test -s "$data/run/report.html"
grep -q '"workers": 2' "$data/ensemble/summary.json"
echo "The image localhost/dafoam-bc works."
