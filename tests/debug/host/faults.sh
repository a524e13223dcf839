# shellcheck shell=bash
# The debug kernel passes a sound module, and catches each kind of fault that it is there for.
. tests/lib/host.sh
make_faulty_checkout

"$FAULTY/scripts/guest" --debug <(echo "insmod \$ESTP_KO")
expect_fault use-after-free 'KASAN: slab-use-after-free' --debug
expect_fault leak 'unreferenced object' --debug
expect_fault lock-order 'circular locking dependency' --debug
expect_fault atomic-sleep 'sleeping function called from invalid context' --debug
