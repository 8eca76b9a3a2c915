# AWS: a small head and up to eight spot workers. Fill in the image; see README.md.
# Checked against Ray's schema only: it has never been launched.
cluster_name: rayfill
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  availability_zone: us-west-2a  # one zone keeps round trips short
  cache_stopped_nodes: false  # `ray down` deletes the machines and their disks

auth:
  ssh_user: ubuntu

# Shards ask for memory, so a type must declare it to be launched for them. Ray keeps the rest.
head_node_type: head
available_node_types:
  head:
    resources: {CPU: 2, memory: 6000000000}  # the rest is for the driver
    node_config:
      InstanceType: m7i.xlarge
      ImageId: &image UBUNTU_AMI  # Ubuntu Server 24.04 for x86-64, in this region
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 100, VolumeType: gp3}}
  worker:
    min_workers: 2
    max_workers: 8
    resources: {CPU: 16, memory: 42000000000}
    node_config:
      InstanceType: m7i.4xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 40, VolumeType: gp3}}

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
  - bash ~/rayfill-node/checkout/cluster/install.sh head boto3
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
