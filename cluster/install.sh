#!/usr/bin/env bash
# Install the mounted checkout on this node: install.sh head|worker [PACKAGE...]
# The head chooses the versions and workers follow it, so one that joins hours later still matches.
set -euo pipefail
role=$1
shift
cd ~/rayfill-node

python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
  echo "python3 on $(hostname) is $(python3 -V), but rayfill needs 3.11 or later;" \
    "put a newer one first on the PATH in ~/.bashrc." >&2
  exit 1
}
[[ -x venv/bin/pip ]] || python3 -m venv venv

# pip reinstalls a local folder even when its version number is unchanged.
if [[ $role == head ]]; then
  venv/bin/pip install --quiet './checkout[cluster]' "$@"
  venv/bin/pip freeze --exclude rayfill >versions.txt
else
  venv/bin/pip install --quiet --constraint versions.txt './checkout[cluster]' "$@"
fi

# `ray up`, `ray exec` and `ray down` all look for `ray` after reading ~/.bashrc.
line='export PATH="$HOME/rayfill-node/venv/bin:$PATH"'
grep -qsxF "$line" ~/.bashrc || printf '\n%s\n' "$line" >>~/.bashrc
