# Every target installs what it needs first. DATA is the folder of reference data (docs/validation.md).
# Benchmarks start afresh; RESUME=1 goes on from the runs that an earlier call left.
PYTHON ?= python3
DATA ?= ../shared/data
AGAIN := $(if $(filter 1,$(RESUME)),--resume)
BIN := .venv/bin
INSTALL := PYTHON="$(PYTHON)" sh docker/install.sh

.PHONY: demo demo-3d install install-mpi dev openfoam-2412 test test-slow lint wheel examples benchmark scorecard paper pictures image

demo: install
	$(BIN)/dafoam-bc demo step

demo-3d: install
	$(BIN)/dafoam-bc demo house

install:
	@$(INSTALL)

install-mpi:
	@$(INSTALL) --mpi

dev:
	@$(INSTALL) --dev

openfoam-2412:
	@sh .ci/openfoam.sh

test: dev openfoam-2412
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-slow: dev openfoam-2412
	$(BIN)/pytest -m slow

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: dev
	sh .ci/wheel.sh

examples: dev
	$(BIN)/python -m benchmarks.examples $(AGAIN)
	$(BIN)/python -m benchmarks.large_twins "$(DATA)" $(AGAIN)

benchmark: dev
	$(BIN)/python -m benchmarks.prior
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.verdicts
	$(BIN)/python -m benchmarks.manifold $(AGAIN)
	$(BIN)/python -m benchmarks.campaign $(AGAIN)
	$(BIN)/python -m benchmarks.accuracy "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.sensitivities $(AGAIN)
	$(BIN)/python -m benchmarks.gauss_newton "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.error_bars "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.transfer "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.adjoints "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.coarse "$(DATA)" $(AGAIN)
	$(BIN)/python -m benchmarks.speed "$(DATA)"
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.readers

scorecard: dev
	$(BIN)/python -m benchmarks.scorecard "$(DATA)" $(AGAIN)

paper: install
	$(BIN)/python -m benchmarks.paper $(AGAIN)

pictures:
	@$(INSTALL) --browser
	$(BIN)/python -m benchmarks.pictures "$(DATA)" $(AGAIN)

image:
	sh docker/try-image.sh
