# shellcheck shell=bash
# A fault or a hang in the guest fails the run, and a module is always of the current sources.
. tests/lib/host.sh
make_faulty_checkout

edition() { "$FAULTY/scripts/guest" <(echo "insmod \$ESTP_KO && modinfo -F description \$ESTP_KO"); }
expect_equal "the module" "$(edition)" "first edition"
sed -i 's/first edition/second edition/' "$FAULTY/src/faulty.c"
expect_equal "the module after an edit" "$(edition)" "second edition"

expect_fault warning 'WARNING: .*faulty'
expect_fault report 'BUG: on request'
expect_fault oops 'Kernel panic'
expect_fault panic 'Kernel panic.*on request'
expect_fault atomic-sleep 'sleeping function called from invalid context'
expect_fault leak 'unreferenced object' --check-heap
expect_fault use-after-free 'Poison overwritten' --check-heap

run scripts/guest --no-module <(echo 'sleep infinity')
expect_match "an idle hang" "$STATUS $STDERR" '^124 .*24 hours of virtual time'
run scripts/guest --no-module --timeout 1s <(echo 'while :; do :; done')
expect_match "a busy hang" "$STATUS $STDERR" '^124 .*still running after 1s'
run scripts/guest --no-module <(echo 'busybox poweroff -f')
expect_match "an early power-off" "$STATUS $STDERR" '^125 .*stopped before its script ended'
