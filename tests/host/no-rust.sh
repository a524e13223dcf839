# shellcheck shell=bash
# On a host without Rust, Debian 13's cargo builds programs that don't need Debian 13's C library.
. tests/lib/host.sh

mkdir "$WORK/bin"
ln -s /bin/false "$WORK/bin/cargo"
PATH=$WORK/bin:$PATH scripts/cargo build --quiet --locked --package estp-tables --target-dir target/debian
program=target/debian/debug/estp-tables
expect_match "its output on the host" "$($program --cir 10 --csv)" '^1,450,124$'
expect_equal "the libraries that it needs" "$(scripts/toolchain readelf --dynamic $program | sed -n /NEEDED/p)" ''
