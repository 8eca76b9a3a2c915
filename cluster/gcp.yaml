# GCP: a small head and up to eight preemptible workers. Fill in the project; see README.md.
# Checked against Ray's schema only: it has never been launched.
cluster_name: rayfill
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: gcp
  project_id: PROJECT_ID
  region: us-west1
  availability_zone: us-west1-a
  cache_stopped_nodes: false  # `ray down` deletes the machines and their disks

auth:
  ssh_user: ubuntu

# Shards ask for memory, so a type must declare it to be launched for them. Ray keeps the rest.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2, memory: 6000000000}  # the rest is for the driver
    node_config:
      machineType: n2-standard-4
      disks:
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 100
            sourceImage: &image projects/ubuntu-os-cloud/global/images/family/ubuntu-2404-lts-amd64
  worker:
    min_workers: 2
    max_workers: 8
    resources: {CPU: 16, memory: 42000000000}
    node_config:
      machineType: n2-standard-16
      scheduling:
        - preemptible: true
      disks:
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 40
            sourceImage: *image

auth_mode: token  # `ray up` copies your ~/.ray/auth_token to the head, and the head to the workers

file_mounts:
  ~/rayfill-node/checkout: .  # so run `ray up` from the root of the checkout
rsync_exclude: [.git, .venv, __pycache__, ".*_cache"]
rsync_filter: [.gitignore]
cluster_synced_files: [~/rayfill-node/versions.txt]

# Giving setup_commands also stops Ray's default ones, which install a nightly build.
setup_commands:
  - cloud-init status --wait || true  # the first boot holds apt's locks
  - sudo apt-get update -q && sudo apt-get -o DPkg::Lock::Timeout=600 install -qy python3-venv
head_setup_commands:
  - bash ~/rayfill-node/checkout/cluster/install.sh head google-api-python-client cryptography
worker_setup_commands:
  - bash ~/rayfill-node/checkout/cluster/install.sh worker

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n "$(ulimit -Hn)";
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n "$(ulimit -Hn)";
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
    ray start --address=$RAY_HEAD_IP:6379
