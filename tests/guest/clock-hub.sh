# shellcheck shell=bash
# Spokes keep to their own contracts, and together fill their hub's. Arguments select cases.
. tests/lib/clock.sh

# The receiver stands for all spokes.
spokes() {
    policed 100 64000
    ip -n receiver route add local 10.0.0.0/8 dev lo
    ip -n router route add 10.0.0.0/8 via $RECEIVER
    traffic "$1"
    no_drops
}

four() { spokes hub; }
a_thousand() { spokes large-hub; }

[ $# -gt 0 ] || set -- four a_thousand
run_cases "$@"
