# The commands of the project. kbuild reads Kbuild, not this file.

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local
export KDIR PREFIX DESTDIR

.PHONY: module metadata tools demo check test test-debug test-kernels test-install lint bench soak fuzz deb dist install uninstall clean help
.NOTPARALLEL:

module: ## estp.ko for the running kernel, or for KDIR=...
	@+scripts/module build "$$KDIR"

metadata: ## regenerate the Rust metadata that Debian's kernel headers lack
	@scripts/module metadata "$$KDIR"

tools: ## estpctl and the testbed, in target/release
	@scripts/cargo build --release --locked --workspace --bins

install uninstall: ## the module and estpctl, under PREFIX=... and DESTDIR=...
	@packaging/install $@

deb dist: ## the Debian packages; archives for other distributions (both in dist/)
	@packaging/build $@

demo: ## build, boot a kernel, and run iperf3 with estp, cubic, bbr and a shaper
	@scripts/guest --print release >/dev/null
	@scripts/guest scripts/demo

check: ## the host's tests and the lints, with no guest
	@scripts/test --check

test: ## the tests and the lints, on the host and in guests
	@scripts/test

test-debug: ## the guest tests under KASAN, lockdep and kmemleak
	@scripts/test --debug

test-kernels: ## the portable build on each of Debian's kernels, and against the native build
	@scripts/test --kernels

test-install: ## the packages and archives, in clean Debian 13 and 12 systems
	@packaging/build dist deb
	@tests/install/run

bench soak fuzz: ## the benchmarks; the long stress tests; the parsers under a fuzzer
	@scripts/$@

lint: ## the lints alone
	@scripts/test --lint

clean: ## remove what was built here; the cache of kernels stays
	rm -rf target dist estp.ko

help: ## this list
	@awk -F ':.*## ' '/^[a-z -]+:.*## / { printf "%-18s %s\n", $$1, $$2 }' Makefile
