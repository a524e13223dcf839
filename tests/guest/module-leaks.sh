# shellcheck shell=bash
# No algorithm leaves a state behind when a switch or a route takes its socket away.
# guest-options: --check-heap
exec bash tests/guest/module-algorithms.sh switch::route
