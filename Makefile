# Each target makes its own virtual environment, and needs only Python and a C++ compiler.
PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check
# An editable install takes changes to Python at once, so only the C++ and the build files call for another.
BUILT_FROM = pyproject.toml CMakeLists.txt $(shell find cpp -type f)

.PHONY: demo test lint bench clean

demo: $(VENV)/.built
	$(VENV)/bin/adjscore demo

test: $(VENV)/.test
	$(VENV)/bin/python -m pytest

lint: $(VENV)/.test $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	find cpp tests bench -name '*.[ch]pp' -not -path 'cpp/third_party/*' | xargs $(VENV)/bin/clang-format --dry-run --Werror

bench: $(VENV)/.bench
	$(VENV)/bin/python bench/speed.py

clean:
	rm -rf $(VENV) build

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: $(BUILT_FROM) | $(VENV)/bin/python
	@echo "Compiling adjscore, which takes a few minutes the first time."
	$(PIP) --editable .
	@touch $@

# The extras are read from pyproject.toml, so that adding one does not compile the package again.
$(VENV)/.test $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.built
	$(VENV)/bin/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(PIP) --requirement $@.txt
	@touch $@
