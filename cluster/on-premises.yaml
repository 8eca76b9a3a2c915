# Machines of your own. Fill in the addresses and the user; see README.md.
cluster_name: rayfill

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESSES]  # separated by commas

auth:
  ssh_user: SSH_USER
  ssh_private_key: ~/.ssh/rayfill  # copied to the head, so make a key for this cluster alone

auth_mode: token  # `ray up` copies your ~/.ray/auth_token to the head, and the head to the workers

file_mounts:
  ~/rayfill-node/checkout: .  # so run `ray up` from the root of the checkout
rsync_exclude: [.git, .venv, __pycache__, ".*_cache"]
rsync_filter: [.gitignore]
cluster_synced_files: [~/rayfill-node/versions.txt]

setup_commands: []
head_setup_commands:
  - bash ~/rayfill-node/checkout/cluster/install.sh head
worker_setup_commands:
  - bash ~/rayfill-node/checkout/cluster/install.sh worker

# Ray 2.61's second autoscaler mistakes this head for a worker, and leaves a machine unused.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n "$(ulimit -Hn)";
    RAY_enable_autoscaler_v2=0
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n "$(ulimit -Hn)";
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    ray start --address=$RAY_HEAD_IP:6379
