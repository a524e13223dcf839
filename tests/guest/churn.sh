# shellcheck shell=bash
# The churn on one CPU, where it is repeatable, and where the kernel can watch its heap.
# guest-options: --check-heap
. tests/lib/churn.sh

churn_up
churn 4 250
crowd 500
reload 8
