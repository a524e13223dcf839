# shellcheck shell=bash
# In the User-Mode guest, the portable build gives the native build's figures on the target scenarios.
# Arguments: the scenarios, by default all.
. tests/lib/host.sh

[ $# != 0 ] || set -- testbed/scenarios/targets/*.toml
# shellcheck disable=SC2016 # The guest's shell expands it.
for build in native portable; do
    expect_equal "the $build build" "$(ESTP_BUILD=$build scripts/guest <(echo 'modinfo -F build $ESTP_KO'))" $build
done
for scenario; do
    for build in native portable; do
        ESTP_BUILD=$build scripts/testbed run "$scenario" --out "$WORK/$build" >/dev/null
    done
    # Each row names the module's checksum.
    sed -i 's/, build [0-9a-f]*//' "$WORK"/{native,portable}/summary.csv
    diff "$WORK"/{native,portable}/summary.csv || fail "the builds differ on $scenario"
    expect "the equal runs of $scenario" $(($(wc -l <"$WORK/native/summary.csv") - 1)) '>' 0
    rm -r "$WORK"/{native,portable}
done
