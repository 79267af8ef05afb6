# Each target installs what it needs: Debian packages (with sudo, unless you are root) and a virtual environment.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
SUDO := $(shell [ $$(id -u) = 0 ] || echo sudo)

RUN_PACKAGES := gcc libc6-dev python3-venv python3-dev libopencore-amrnb0 libopencore-amrwb0 libvo-amrwbenc0 libgsm1 libspandsp2 libbcg729-0 libopus0 libspeexdsp1 libosmocoding0 libportaudio2
BOARD_PACKAGES := qemu-user-static gcc-arm-linux-gnueabihf libc6-dev-armhf-cross
TEST_PACKAGES := systemd git openssl clang udev jackd2 chromium sip-tester ffmpeg $(BOARD_PACKAGES)
INTEROP_PACKAGES := sip-tester baresip-core kamailio linphone-cli rtpengine-daemon tshark iproute2 gpsd gpsd-clients postgresql
BOOT_PACKAGES := mmdebstrap qemu-system-arm e2fsprogs $(BOARD_PACKAGES)
BENCH_PACKAGES := postgresql kamailio sip-tester rtpengine-daemon iproute2 g++ libitpp-dev $(foreach language,en es fr it ru,asterisk-core-sounds-$(language)-gsm)

.PHONY: demo test rig-test build-test interop fuzz lint bench board-test dist dist-test install install-dev clean

demo: install
	$(BIN)/ecall demo

test: install-dev
	@sh tools/apt-install.sh $(TEST_PACKAGES)
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not realtime and not interop and not builds and not postgres"
	$(BIN)/pytest -q -m "realtime and not long_sip and not long_rig and not postgres"

# Scenarios and the tester in real time, on pseudo-terminals and JACK.
rig-test: install-dev
	@sh tools/apt-install.sh jackd2
	$(BIN)/pytest -q -m long_rig

# The kernels for ARM and under clang, and a wheel from the sdist.
build-test: install-dev
	@sh tools/apt-install.sh clang $(BOARD_PACKAGES)
	$(BIN)/pytest -q -n 2 --dist loadgroup -m builds

# In a network namespace that has only loopback.
interop: install-dev
	@sh tools/apt-install.sh $(INTEROP_PACKAGES)
	PATH="$$PATH:/usr/sbin" unshare --net $(if $(SUDO),--map-root-user) sh -c 'ip link set lo up && $(BIN)/pytest -q -m "interop or sipp or long_sip or postgres"'

# Ten minutes for each parser of SIP's, or for ONLY those named.
fuzz: install-dev
	$(BIN)/pip install --quiet atheris
	for name in $(or $(ONLY),pidf sdp headers rtcp amr); do $(BIN)/python -m tools.fuzz $$name -max_total_time=600 || exit; done

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $$(find modem psap harness -name '*.pyx' -o -name '*.px[di]')
	$(BIN)/mypy
	for platform in win32 darwin; do $(BIN)/mypy --platform $$platform -p modem -p psap || exit; done
	$(BIN)/lint-imports

bench: install-dev
	@sh tools/apt-install.sh $(BENCH_PACKAGES)
	$(BIN)/python -m benchmarks $(ONLY)

board-test: install
	@sh tools/apt-install.sh $(BOOT_PACKAGES)
	$(SUDO) $(BIN)/ecall board image --arch armhf -o build/board
	$(BIN)/ecall board test build/board

# The sdist, and from it a manylinux wheel for this Python and processor.
dist: .venv/.dist
	rm -rf dist build/wheel
	$(BIN)/python -m build --outdir build/wheel
	$(BIN)/auditwheel repair --strip --wheel-dir dist build/wheel/*.whl
	mv build/wheel/*.tar.gz dist/

dist-test: dist
	sh tools/try-install.sh "ecall-modem[psap] @ file://$$(ls $(CURDIR)/dist/*.whl)" --only-binary ecall-modem
	sh tools/try-install.sh "ecall-modem[psap] @ git+file://localhost$(CURDIR)"

install: .venv/.all
install-dev: .venv/.dev

.venv/.all .venv/.dev .venv/.dist: pyproject.toml setup.py $(shell find modem psap harness -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
	@sh tools/apt-install.sh $(RUN_PACKAGES)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --disable-pip-version-check --editable '.[$(subst .,,$(suffix $@))]'
	touch $@

clean:
	rm -rf .venv build dist *.egg-info
	find modem psap harness -name '*.so' -delete
