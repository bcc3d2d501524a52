PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup
# Compiling every installed module takes minutes, so Python must cache those that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run tour test test-slow test-exhaustive lint paper bench reference test-raytrace test-install test-lowest trace

# Finished runs are kept, and interrupted ones go on. Delete runs/ to train afresh.
run: .venv/installed
	$(BIN)/python train.py --algo ppo --out runs/ppo $(if $(wildcard runs/ppo/run.json),--resume)
	$(BIN)/python train.py --algo dqn --out runs/dqn $(if $(wildcard runs/dqn/run.json),--resume)
	$(BIN)/python evaluate.py runs/ppo runs/dqn --out reports/switch

# Jupyter saves as you go, so it gets a copy, which git ignores. Delete tour/ to start afresh.
tour: .venv/installed-tour tour/tour.ipynb
	$(BIN)/jupyter lab --notebook-dir . tour/tour.ipynb $(if $(filter 0,$(shell id -u)),--allow-root)

tour/tour.ipynb:
	mkdir -p tour
	cp examples/system.svg examples/tour.ipynb tour

test: .venv/installed
	$(BIN)/python $(PYTEST)

test-slow: .venv/installed
	$(BIN)/python $(PYTEST) -m slow

test-exhaustive: .venv/installed
	$(BIN)/python $(PYTEST) -m exhaustive

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/check-jsonschema --builtin-schema github-workflows .github/workflows/checks.yml

paper: .venv/installed
	$(BIN)/python -m bdris_gym.paper --out reports/paper

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

reference: .venv/installed
	$(BIN)/python docs/make_reference.py

test-raytrace: .venv/installed-raytrace
	$(BIN)/python -m pytest -m raytrace

# SOURCE is wheel, sdist or git. INSTALL_PYTHON picks the interpreter; by default, the newest tried.
SOURCE ?= wheel
test-install: .venv/installed
	bash tests/install.sh $(SOURCE)

# The quick tests, with each requirement at the floor that setup.cfg gives it.
test-lowest:
	$(PYTHON) -m venv build/lowest
	sed -n 's/^  *\([^ ]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg > build/lowest/floors.txt
	build/lowest/bin/pip install --quiet --no-compile --constraint build/lowest/floors.txt --editable ".[test]"
	build/lowest/bin/python $(PYTEST)

# Remakes the channels of the scenario ray_traced.
trace: .venv/installed-raytrace
	$(BIN)/python -m bdris_gym.raytrace --scene configs/wall/scene.xml \
		--bs 0.5 -11 4 --panel 0.5 0 2 --panel-normal y --route configs/wall/route.yaml \
		--out bdris_gym/data/wall.npz --overwrite

.venv/installed: setup.cfg constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[dev]"
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) --editable ".[$*]"
	touch $@
