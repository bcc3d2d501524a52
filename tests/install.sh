#!/usr/bin/env bash
# Installs the committed project as a wheel, an sdist or a git URL, in a new environment outside
# the checkout, and uses it there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

if [ "$1" = git ]; then
  package="git+file://$checkout"
else
  git clone --quiet "$checkout" source
  "$checkout/.venv/bin/python" -m build "--$1" --outdir dist source > build.log 2>&1 || { cat build.log; exit 1; }
  rm -rf source
  package=$(echo dist/*)
fi
# The newest Python that has been tried, if this machine has it.
for python in "${INSTALL_PYTHON:-}" python3.13 "$(pyenv root 2> /dev/null)"/versions/3.13.*/bin/python \
  "$checkout/.venv/bin/python"; do
  "$python" -m venv env 2> /dev/null && break
done
env/bin/pip install --quiet --no-compile --constraint "$checkout/constraints.txt" "$package"

env/bin/python - <<'PYTHON'
from importlib.metadata import files

import gymnasium as gym
from bdris_agents import pretrained

installed = {file.as_posix() for file in files("bdris-gym")}
top = {name.split("/")[0] for name in installed if ".dist-info/" not in name}
assert top == {"bdris_gym", "bdris_agents", ".."}, top
assert {"bdris_gym/py.typed", "bdris_agents/py.typed"} <= installed
for scenario in ("near_surface", "paper", "low_noise", "slow", "ray_traced"):
    for env_id in ("bdris_gym:BDRIS-Switch-v0", "BDRIS-Track-v0"):
        env = gym.make(env_id, scenario=scenario, render_mode="rgb_array")
        env.reset(seed=0)
        assert env.step(1)[1] >= 0 and env.render().ndim == 3
for env_id in ("BDRIS-Switch-v0", "BDRIS-Track-v0", "BDRIS-Beam-v0"):
    env = gym.make(env_id)
    assert env.step(pretrained(env_id).predict(env.reset(seed=0)[0])[0])[1] >= 0
PYTHON
env/bin/bdris-train --algo dqn --steps 3000 --out run
env/bin/bdris-evaluate run --pretrained --episodes 5 --out report
# The tests run every example. These two show that one runs outside the checkout.
for example in "$checkout"/examples/{paper_protocol,own_network}.py; do
  env/bin/python "$example" > example.log 2>&1 || { cat example.log; exit 1; }
done
env/bin/bdris-codebook --help > /dev/null
env/bin/bdris-channels --help > /dev/null
env/bin/python -m bdris_gym.paper --help > /dev/null
env/bin/python -m bdris_gym.raytrace --help > /dev/null
test -s report/report.html
echo "The $1 installs and works on $(env/bin/python --version)."
