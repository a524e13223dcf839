# shellcheck shell=bash
# The churn on several CPUs. Arguments: the rounds, the connections in each, those at once, the loads.
. tests/lib/churn.sh

# This kernel has no kmemleak, so count the objects of the sizes that a state or a line can have.
heap_objects() {
    sync && echo 2 >/proc/sys/vm/drop_caches
    tee /sys/kernel/slab/kmalloc-*/shrink <<<1 >/dev/null
    awk '/^kmalloc-/ && $4 >= 64 && $4 <= 1024 { sum += $2 } END { print sum }' /proc/slabinfo
}

churn_up
before=$(heap_objects)
churn "${1:-2}" "${2:-250}"
crowd "${3:-200}"
reload "${4:-4}"
# A leak would leave several objects for each connection.
expect "the heap's growth, in objects" $(($(heap_objects) - before)) '<' 1500
