# Every target makes the virtual environment and installs what it needs, at the tried versions.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)
BOARD ?= runs/leaderboard
GALLERY ?= runs/gallery
GENERALIST ?= runs/generalist
HOURS ?= 1

# The tests start many Python processes. Where the shell forbids bytecode, as many containers do,
# each would compile numba, SciPy and torch from source again.
test test-slow: export PYTHONDONTWRITEBYTECODE :=
test test-slow: export PYTHONPYCACHEPREFIX := $(abspath $(VENV))/bytecode

.PHONY: demo docs test test-slow bench leaderboard generalist gallery format

demo: $(VENV)/.has-agents
	$(BIN)/dispatch-env train setup-delay --agent ppo --steps 3e6 --out $(DEMO)/ppo
	cd $(DEMO) && $(abspath $(BIN))/dispatch-env compare setup-delay \
		--policy ppo --policy baselines --jobs 4e6 --out .
	@echo "The picture is $(DEMO)/comparison.png"

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site
	@echo "Open site/index.html in a browser."

test: $(VENV)/.has-agents,dev,bench,docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy & types=$$!; $(BIN)/pytest -n 2 --dist worksteal; tests=$$?; \
		wait $$types && exit $$tests

test-slow: $(VENV)/.has-agents,dev,bench,docs
	$(BIN)/pytest -m slow

bench: $(VENV)/.has-agents,bench
	$(BIN)/python scripts/benchmark.py

# What is shipped for the two cycles is an autoscaler, which a dispatcher must not replace.
leaderboard: $(VENV)/.has-agents
	$(BIN)/dispatch-env leaderboard --out $(BOARD)
	cp $(BOARD)/leaderboard.md docs/reference/
	for winner in $(BOARD)/*/winner; do \
		case $$winner in *-cycle/winner) continue;; esac; \
		shipped=agents/dispatch_agents/pretrained/$$(basename $$(dirname $$winner)); \
		mkdir -p $$shipped && cp $$winner/* $$shipped/ || exit; \
	done

generalist: $(VENV)/.has-dev
	$(BIN)/python scripts/generalist.py train $(GENERALIST)/training --hours $(HOURS)
	cd $(GENERALIST)/training && cp generalist.json weights.npz \
		$(CURDIR)/agents/dispatch_agents/generalist/shipped/
	$(BIN)/python scripts/generalist.py rank $(GENERALIST)/ranking
	cp $(GENERALIST)/ranking/generalist.png docs/pictures/

gallery: $(VENV)/.has-dev
	$(BIN)/dispatch-env reproduce --quick --out $(GALLERY)
	rm -rf docs/reference/gallery && mkdir docs/reference/gallery
	cp $(GALLERY)/gallery.md docs/reference/gallery/README.md
	cd $(GALLERY) && tar cf - */*.png | tar xf - -C $(CURDIR)/docs/reference/gallery

format: $(VENV)/.has-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The rest of the name lists extras. Python compiles the few modules that are used when it imports
# them, which is quicker than pip compiling them all.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("This needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

.NOTPARALLEL:
