PYTHON ?= python3

# $(call new_environment,FOLDER,PACKAGES) makes it whole, or leaves nothing that was not there.
define new_environment
@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("%s is Python %s, and this needs 3.11 or later. Name another, as in PYTHON=python3.12." % (sys.executable, sys.version.split()[0]))'
new=$$(test -e $(1) || echo $(1)); \
$(PYTHON) -m venv $(1) && $(1)/bin/python -m pip install --quiet --disable-pip-version-check $(2) || { rm -rf $$new; exit 1; }
endef

# For `sam build`: uv fetches wheels for another platform, and zig cross-compiles the kernel.
.venv-build/.ready: infra/tools.mk
	rm -rf .venv-build
	$(call new_environment,.venv-build,uv ziglang==0.17.0)
	touch $@
