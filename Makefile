PYTHON ?= python3

.PHONY: demo test test-lowest bench docs clean

# Each job has its own environment, rebuilt when pyproject.toml changes.
INSTALL_demo = -e . --group demo
INSTALL_test = -e ".[all]" --group test
INSTALL_docs = -e . --group docs

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet "pip>=25.1"
	.venv-$*/bin/python -m pip install --quiet $(INSTALL_$*)
	touch $@

demo: .venv-demo/ready
	mkdir -p build
	.venv-demo/bin/xcmfm fit \
	  "$$(.venv-demo/bin/python -c 'import iris_sample_data as d; print(d.path)')/A1B_north_america.nc" \
	  -o build/demo.nc --weights coslat --rank 3,3 \
	  --constrain "latitude=bs(latitude, df=8)" --constrain "longitude=bs(longitude, df=8)"

test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	OPENBLAS_NUM_THREADS=1 .venv-test/bin/pytest -q -n 2 --dist loadgroup

# pandas 2.2 cannot use the time zones of later dateutil releases.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --resolution lowest-direct \
	  -e ".[all]" --group test "python-dateutil>=2.9,<3"
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest -q -n 2 --dist loadgroup

bench: .venv-test/ready
	.venv-test/bin/python -m tests.benchmarks $(BENCH)

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict --config-file .mkdocs.yml

clean:
	rm -rf .venv-* build dist
