#!/usr/bin/env bash
# Follow cluster/README.md for real, on three make-believe machines with no route out.
# As root on Linux: [PYTHON=python3] cluster/trial/run.sh
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")
python=${PYTHON:-python3}

refuse() {
  echo "$1" >&2
  exit 2
}
((EUID == 0)) || refuse "The trial makes namespaces, so it must run as root."
for tool in ip rsync setpriv ssh sshd unshare uptime; do
  command -v $tool >/dev/null ||
    refuse "$tool is missing; install iproute2, openssh-server, procps, rsync and util-linux."
done
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
  refuse "PYTHON=$python, but the trial needs Python 3.11 or later."

scratch=$(mktemp -d)
clean_up() {
  # Every process, mount and interface of the trial ends with its first process.
  for job in $(jobs -p); do kill -KILL "$job"; done
  wait
  rm -rf "$scratch"
} 2>/dev/null
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

echo "Collecting the dependencies, the one step that uses the network."
rsync -a --exclude .git --exclude .venv --exclude /results --exclude '*.zarr' \
  "$checkout/" "$scratch/checkout"
"$python" -m pip wheel --quiet --no-cache-dir --wheel-dir "$scratch/wheels" \
  "$scratch/checkout[cluster]" hatchling
rm "$scratch"/wheels/rayfill-*.whl # each node must build what `ray up` sends it

base=$("$python" -c 'import sys; print(sys.base_prefix)')
program=$("$python" -c 'import os, sys; print(os.path.realpath(sys._base_executable))')
# In the background, so that the traps run at once.
env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 setpriv --pdeathsig KILL \
  unshare --net --mount --pid --uts --ipc --mount-proc --kill-child \
  bash "$scratch/checkout/cluster/trial/network.sh" "$scratch" "$checkout" "$base" "$program" &
wait $!
