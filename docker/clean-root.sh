#!/bin/sh
# Do what the Dockerfile does, in a clean Debian root and with no container engine. Then run the
# demo there as a user id that the root has never heard of. Needs root, and takes a few minutes.
set -eu
source=$(cd "$(dirname "$0")/.." && pwd)
command -v debootstrap >/dev/null || { apt-get update -qq; apt-get install -y -qq debootstrap; }
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

# The new root reaches packages the way this machine does.
mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | head -n 1)}
debootstrap --variant=minbase --include=ca-certificates bookworm "$root" $mirror >/dev/null
cp /etc/hosts /etc/resolv.conf "$root/etc/"
mkdir -p "$root/usr/local/share/ca-certificates"
cp -r /usr/local/share/ca-certificates/. "$root/usr/local/share/ca-certificates/" 2>/dev/null || true
chroot "$root" update-ca-certificates >/dev/null
index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}

mkdir -p "$root/opt/source" "$root/data"
tar -C "$source" -c pyproject.toml README.md LICENSE dafoam_bc foam_cases docker | tar -C "$root/opt/source" -x
chown 4321:4321 "$root/data"

# The mounts live in a namespace of their own, so they end with it.
unshare --mount sh -eu -c '
    root=$1 system=/usr/sbin:/usr/bin:/sbin:/bin
    mount -t proc proc "$root/proc"
    mount -t tmpfs tmpfs "$root/dev/shm"
    chroot "$root" env -i PATH=$system PIP_CERT=/etc/ssl/certs/ca-certificates.crt ${2:+PIP_INDEX_URL="$2"} \
        sh /opt/source/docker/install.sh --mpi --copy /opt/dafoam-bc
    rm -rf "$root/opt/source"
    chroot --userspec=4321:4321 "$root" env -i -C /data PATH=/opt/dafoam-bc/bin:$system HOME=/tmp \
        sh -ec "dafoam-bc doctor; dafoam-bc demo channel"
' sh "$root" "$index"
test -s "$root/data/runs/channel/report.html"
echo "The install script and the demo work in a clean root."
