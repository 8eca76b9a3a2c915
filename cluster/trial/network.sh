# shellcheck shell=bash
# The first process of the trial's namespaces: makes a laptop and three nodes, then runs follow.py.
set -euo pipefail
(($$ == 1)) || {
  echo "This changes mounts and interfaces; start it through run.sh." >&2
  exit 2
}
scratch=$1 checkout=$2 base=$3 program=$4
subnet=192.0.2 # reserved for examples
nodes=(head worker1 worker2)

# Hide the machine's homes, scratch space, sockets and checkout, but keep its Python.
mount -t tmpfs -o mode=755 none /run
mkdir -p /run/sshd /run/trial/{bin,python}
cp -r "$scratch"/{checkout,wheels} /run/trial
chmod -R a+rX /run/trial
mount --bind -o ro "$base" /run/trial/python
for folder in "$checkout" /root /home /tmp /dev/shm; do mount -t tmpfs none "$folder"; done
[[ -e $program ]] || { mkdir -p "$base" && mount --bind -o ro /run/trial/python "$base"; }
ln -s "$program" /run/trial/bin/python3
mount -o remount,bind,ro /

# Replace a file of /etc with standard input, in these namespaces only.
replace() {
  cat >"/run/trial/$1"
  mount --bind "/run/trial/$1" "/etc/$1"
}
replace nsswitch.conf <<<$'passwd: files\ngroup: files\nhosts: files'
replace passwd <<END
root:*:0:0::/home/laptop:/bin/bash
trial:*:1000:1000::/home/trial:/bin/bash
$(grep ^sshd: /etc/passwd)
END
{
  echo "127.0.0.1 localhost"
  echo "$subnet.1 laptop"
  for i in "${!nodes[@]}"; do echo "$subnet.1$i ${nodes[i]}"; done
} | replace hosts

# What every account starts with. With this .yaml file, Ray leaves cloud metadata addresses alone.
mkdir -p /run/trial/home/.ssh
echo '{}' >/run/trial/home/ray_bootstrap_config.yaml
cat >/run/trial/home/.bashrc <<'END'
export PATH=/run/trial/bin:$PATH
export PIP_CONFIG_FILE=/dev/null PIP_NO_INDEX=1 PIP_FIND_LINKS=/run/trial/wheels PIP_COMPILE=0
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
END
export HOME=/home/laptop
cp -r /run/trial/home $HOME
mv /run/trial/checkout $HOME
ssh-keygen -q -t ed25519 -N '' -f ~/.ssh/rayfill
ssh-keygen -q -t ed25519 -N '' -f /run/trial/host_key
echo 'StrictHostKeyChecking accept-new' >~/.ssh/config
cp ~/.ssh/rayfill.pub /run/trial/home/.ssh/authorized_keys

node() {
  hostname "$1"
  for folder in /home /tmp /dev/shm; do mount -t tmpfs none $folder; done
  cp -r /run/trial/home /home/trial
  chown -R 1000:1000 /home/trial
  touch "/run/trial/$1.ready"
  until ip link show eth0 &>/dev/null; do sleep 0.1; done
  ip link set lo up
  ip address add "$2/24" dev eth0
  ip link set eth0 up
  "$(command -v sshd)" -f /dev/null -h /run/trial/host_key -o PidFile=none -o StrictModes=no
  sleep infinity & # as the first process, stay to reap the others
  wait
}
export -f node

hostname laptop
ip link set lo up
ip link add name switch type bridge
ip address add $subnet.1/24 dev switch
ip link set switch up
for i in "${!nodes[@]}"; do
  # A PID namespace each, because `ray stop` kills by name.
  unshare --net --mount --pid --uts --ipc --mount-proc --kill-child \
    bash -ec 'node "$@"' node "${nodes[i]}" "$subnet.1$i" &
  until [[ -e /run/trial/${nodes[i]}.ready ]]; do kill -0 $! && sleep 0.1 || exit; done
  ip link add name "${nodes[i]}" type veth peer name eth0 netns $!
  ip link set dev "${nodes[i]}" master switch up
done

echo "Installing rayfill on the laptop."
source ~/.bashrc
cd ~/checkout
python3 -m venv .venv
source .venv/bin/activate
pip install --quiet '.[cluster]'
TRIAL_NODES=${nodes[*]} python cluster/trial/follow.py
