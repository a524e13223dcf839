# shellcheck shell=bash
# The churn on one CPU, where it is repeatable, and where the debug kernel can watch it.
. tests/lib/churn.sh

churn_up
churn 4 250
crowd 500
reload 8
