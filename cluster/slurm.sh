#!/usr/bin/env bash
# A campaign in a Slurm allocation: sbatch [OPTIONS] cluster/slurm.sh ARGUMENTS OF rayfill explore
#SBATCH --job-name=rayfill
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=12:00:00
# Ten minutes before the end, act as Ctrl-C: start no more runs, and keep those that finish.
#SBATCH --signal=B:INT@600
set -euo pipefail

# Other users may share these machines, so the token and the ports are this job's own.
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
port=$((20000 + SLURM_JOB_ID % 10000))
address=$(hostname):$port
scratch=$(mktemp -d /tmp/rayfill.XXXXXX) # short, for the paths of Ray's sockets

# Ray runs in job steps, which Slurm ends with the job.
# The head makes no runs. With this file in its home, it leaves cloud metadata addresses alone.
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
packages=$(python3 -c 'import site; print(site.getuserbase())')
srun --overlap --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" \
  env HOME="$scratch" PYTHONUSERBASE="$packages" \
  ray start --head --port=$port --num-cpus=0 --include-dashboard=false --temp-dir="$scratch" \
  --object-store-memory=200000000 --dashboard-agent-listen-port=0 --block >/dev/null &
head=$!
until (: </dev/tcp/"$(hostname)"/$port) 2>/dev/null; do kill -0 $head && sleep 1 || exit; done

# Ray would count all of a machine's cores, whatever Slurm has granted.
srun --overlap ${SLURM_CPUS_PER_TASK:+--cpus-per-task=$SLURM_CPUS_PER_TASK} bash -c '
  exec ray start --address="$1" --num-cpus="$SLURM_CPUS_ON_NODE" --block \
    --object-store-memory=500000000 --dashboard-agent-listen-port=0' worker "$address" >/dev/null &

python3 - "$address" "$SLURM_JOB_NUM_NODES" <<'END'
import sys, time
import ray

ray.init(sys.argv[1], logging_level="ERROR")
deadline = time.monotonic() + 300
while (count := sum("CPU" in node["Resources"] for node in ray.nodes())) < int(sys.argv[2]):
    if time.monotonic() > deadline:
        sys.exit(f"Only {count} of {sys.argv[2]} nodes joined Ray.")
    time.sleep(1)
END

exec rayfill explore --ray "$address" "$@"
