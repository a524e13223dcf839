# shellcheck shell=bash
# Lints the module in stage/ with the kernel's own settings. The arguments select the kernel.
make "$@" M="$PWD/stage" CLIPPY=1 KRUSTFLAGS=-Dwarnings KCFLAGS=-Werror modules
find stage/{src,tools} -name '*.rs' -print0 | xargs -0 rustfmt --edition 2021 --check
