# shellcheck shell=bash
# Builds User-Mode Linux here, from the source in $1 and the options in wanted.config.
kbuild() { make -C "$source" O="$PWD" ARCH=um LLVM=1 "$@"; }
source=$1

# The kernel mixes its version string into its randomness, so keep the time and the host out of it.
export KBUILD_BUILD_TIMESTAMP=2026-01-01 KBUILD_BUILD_USER=estp KBUILD_BUILD_HOST=estp KBUILD_BUILD_VERSION=1

kbuild KCONFIG_ALLCONFIG="$PWD/wanted.config" allnoconfig
if tac wanted.config | awk -F= '/^CONFIG_/ && !overridden[$1]++' | grep -vxFf .config; then
    echo "Kconfig dropped the options above: they are unknown, or something they depend on is off."
    exit 1
fi

# clang puts most zeroed data in .lbss, which the kernel's linker script doesn't know. Lockdep and
# kmemleak must see it as part of .bss, or the one disables itself and the other finds false leaks.
echo 'SECTIONS { .lbss : { *(.lbss .lbss.*) __bss_stop = .; } } INSERT AFTER .bss;' >lbss.lds
echo "LINK-y += -Wl,-T,$PWD/lbss.lds" >lbss.mk

# The image lies in the lowest 2 GB, so only modules need the large code model's indirect calls.
MAKEFILES=$PWD/lbss.mk kbuild CFLAGS_KERNEL='-mcmodel=small -fbuiltin'
