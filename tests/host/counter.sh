# shellcheck shell=bash
# The instruction counter of `scripts/bench cost` counts one CPU, wholly and alone.
. tests/lib/host.sh

scripts/cargo build --locked --release --package estp-counter
cp "${CARGO_TARGET_DIR:-target}/release/libestp_counter.so" "$WORK/counter.so"
# shellcheck disable=SC2016 # The guest's shell expands it.
echo 'estp-cost calibrate "$1/counts"' >"$WORK/calibrate.sh"
# QEMU takes a doubled comma for text.
scripts/guest --stock --icount --cpus 2 --timeout 10min --share "$WORK" \
    --plugin "${WORK//,/,,}/counter.so,out=${WORK//,/,,}/counts" "$WORK/calibrate.sh" "$WORK"
