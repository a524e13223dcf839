# shellcheck shell=bash
# The stock guest keeps the same promises as the User-Mode one.
. tests/lib/host.sh
make_faulty_checkout

# shellcheck disable=SC2016 # The guest's shell expands it.
echo 'nproc; echo "$1" | tee "$1/file" >&2; exit 7' >"$WORK/a script"
"$FAULTY/scripts/guest" --stock --build >/dev/null
run "$FAULTY/scripts/guest" --stock --share "$WORK" "$WORK/a script" "$WORK"
expect_equal "the status, the CPUs and standard error" "$STATUS $STDOUT $STDERR" "7 2 $WORK"
expect_equal "the shared file" "$(<"$WORK/file")" "$WORK"

expect_fault warning 'WARNING: .*faulty' --stock
