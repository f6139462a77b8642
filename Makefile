# Each target sets up what it needs inside the checkout: see scripts/with-ros.
.PHONY: demo test lint check-installs clean

export ROS_AUTOMATIC_DISCOVERY_RANGE = LOCALHOST
# The matrices are small, and the tests already run side by side.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

demo:
	@scripts/with-ros python scripts/demo.py

test: lint
	scripts/with-ros python -m pytest --numprocesses 2 --dist worksteal

lint:
	scripts/with-ros python -m ruff check
	scripts/with-ros python -m ruff format --check
	scripts/with-ros python -m mypy

check-installs:
	scripts/check-installs

clean:
	rm -rf .ros demo.png
