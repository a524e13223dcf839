# The commands of the project. kbuild reads Kbuild, not this file.

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local
export KDIR PREFIX DESTDIR

.PHONY: module metadata demo test test-debug test-install lint bench soak deb install uninstall clean help
.NOTPARALLEL:

module: ## estp.ko for the running kernel, or for KDIR=...
	@+scripts/module build "$$KDIR"

metadata: ## regenerate the Rust metadata that Debian's kernel headers lack
	@scripts/module metadata "$$KDIR"

demo: ## build, boot a kernel, and run iperf3 with estp, cubic and bbr
	@scripts/guest scripts/demo

test: ## every test and lint
	@scripts/test

test-debug: ## the guest tests under KASAN, lockdep and kmemleak
	@scripts/test --debug

lint: ## the lints alone
	@scripts/test lint/module lint/shellcheck lint/rustfmt lint/clippy lint/oldest-rust

clean: ## remove what was built here; the cache of kernels stays
	rm -rf target dist estp.ko

help: ## this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-13s %s\n", $$1, $$2 }' Makefile
