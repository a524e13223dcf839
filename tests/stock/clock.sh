# shellcheck shell=bash
# guest-options: --icount --cpus 4
# Connections on four CPUs keep to one contract, and fill it.
. tests/lib/clock.sh

four_cpus() {
    expect "the CPUs" "$(nproc)" == 4
    policed 20 64000
    traffic bulk --flows 8 --cpus 4 --seconds 3 --least 98
    no_drops
}

run_cases four_cpus
