# `sam build` runs these targets in the root of the checkout, with ARTIFACTS_DIR set.
include infra/tools.mk

ARCHITECTURE ?= x86_64

.PHONY: build-Worker build-Launcher

build-Worker build-Launcher: build-%: .venv-build/.ready
	.venv-build/bin/python infra/lambda/build.py $* "$(ARTIFACTS_DIR)" $(ARCHITECTURE) $(BUNDLE)
