#!/usr/bin/env bash
# Run the Slurm command of cluster/README.md for real, on two make-believe nodes with no route out.
# As root on Linux, with rayfill on the PATH: cluster/trial/slurm.sh
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")
subnet=192.0.2 # reserved for examples
nodes=(node1 node2)

if (($$ != 1)); then
  ((EUID == 0)) || { echo "The trial makes namespaces, so it must run as root." >&2 && exit 2; }
  for tool in ip munged rayfill setpriv slurmctld slurmd unshare; do
    command -v $tool >/dev/null ||
      { echo "$tool is missing; install iproute2, slurm-wlm and rayfill." >&2 && exit 2; }
  done
  # Every process, mount and interface of the trial ends with its first process.
  exec env -i PATH="$PATH" LANG=C.UTF-8 setpriv --pdeathsig KILL \
    unshare --net --mount --pid --uts --ipc --mount-proc --kill-child bash "$0"
fi

mount -t tmpfs -o mode=755 none /run
mkdir -p /run/munge /run/trial/{home,state,work}
export HOME=/run/trial/home SLURM_CONF=/run/trial/slurm.conf
cp -r "$checkout/cluster" /run/trial/work
cd /run/trial/work
printf '%s\n' "127.0.0.1 localhost" "$subnet.1 login" "$subnet.10 node1" "$subnet.11 node2" >../hosts
mount --bind ../hosts /etc/hosts
cat >$SLURM_CONF <<END
ClusterName=trial
SlurmctldHost=login
SlurmUser=root
StateSaveLocation=/run/trial/state
SlurmdSpoolDir=/run/trial/spool-%n
SlurmdPidFile=/run/trial/%n.pid
SlurmdLogFile=/run/trial/%n.log
SlurmctldLogFile=/run/trial/controller.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=node[1-2] CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
END

hostname login
ip link set lo up
ip link add name switch type bridge
ip address add $subnet.1/24 dev switch
ip link set switch up
mungekey --create --keyfile=/run/trial/munge.key
munged --force --key-file=/run/trial/munge.key --log-file=/run/trial/munge.log --seed-file=/run/trial/seed
slurmctld

node() {
  hostname "$1"
  for folder in /tmp /dev/shm; do mount -t tmpfs none $folder; done
  touch "/run/trial/$1.ready"
  until ip link show eth0 &>/dev/null; do sleep 0.1; done
  ip link set lo up
  ip address add "$2/24" dev eth0
  ip link set eth0 up
  exec slurmd -D &>/dev/null
}
export -f node
for i in "${!nodes[@]}"; do
  unshare --net --mount --uts bash -ec 'node "$@"' node "${nodes[i]}" "$subnet.1$i" &
  until [[ -e /run/trial/${nodes[i]}.ready ]]; do kill -0 $! && sleep 0.1 || exit; done
  ip link add name "${nodes[i]}" type veth peer name eth0 netns $!
  ip link set dev "${nodes[i]}" master switch up
done

command=$(grep '^sbatch ' cluster/README.md)
echo "\$ $command"
timeout 900 bash -c "${command/sbatch/sbatch --wait}" || { tail -n 40 slurm-*.out ../*.log && exit 1; }
cat slurm-*.out
timeout 120 bash -c 'while [[ $(squeue --noheader) ]]; do sleep 1; done; sleep 2' # Ray drains
python3 - <<'END'
import numpy as np
import psutil

import rayfill as rf

result = rf.load("runs.zarr")
x1, x2, x3 = result["points"].values.T
np.testing.assert_allclose(result["response"].values[:, 0], np.sin(3 * x1) + x2 * x3)
assert set(result["node"].values) == {"node1", "node2"}, "a node made no run"
left = [p.name() for p in psutil.process_iter() if "ray" in p.name() or "gcs" in p.name()]
assert not left, f"Ray outlived the job: {left}"
print("The trial passed.")
END
