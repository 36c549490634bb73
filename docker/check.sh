#!/bin/sh
# Build the image, run the flow cell in it on two ranks, and check the answer.
#
#   sh docker/check.sh [OPTIONS OF THE BUILD, such as --build-arg BASE=localhost/base]
#
# ENGINE is docker, podman or buildah; by default the first of them that works.
set -eu
cd "$(dirname "$0")/.."
image=reliability-fem

for engine in ${ENGINE:-docker podman buildah} ""; do
    if [ -z "$engine" ]; then
        echo "None of ${ENGINE:-docker, podman and buildah} works here. Install or start one." >&2
        exit 1
    fi
    "$engine" info >/dev/null 2>&1 && break
done
"$engine" build "$@" -f docker/Dockerfile -t "$image" .

results=$(mktemp -d)
chmod a+rwx "$results"
if [ "$engine" = buildah ]; then
    container=$(buildah from --pull-never "$image")
    trap 'buildah rm "$container" >/dev/null' EXIT
    inside() { buildah run -v "$results:/results" --env RANKS=2 "$container" -- "$@"; }
else
    inside() { "$engine" run --rm -v "$results:/results" -e RANKS=2 --entrypoint "" "$image" "$@"; }
fi

inside sh -euc '
    [ "$(id -u)" != 0 ] || { echo "The image runs as root." >&2; exit 1; }
    compiled() { find /opt/cache /opt/venv -name "libffcx*.so" -o -name "*.kernel" | sort; }
    before=$(compiled)
    sh /usr/local/bin/entrypoint run flow_cell --seed 1 --out flow_cell
    [ "$(compiled)" = "$before" ] || { echo "The run had to compile kernels." >&2; exit 1; }
'
inside python -c '
import reliability_fem as rf
result = rf.load("flow_cell")
assert result.status == "converged", result.status
assert abs(result.probability / 4.78e-7 - 1) < 4 * result.cov, result.probability
'
test -s "$results/flow_cell/report.html"
echo "The image works. Its results are in $results."
