# shellcheck shell=bash
# The files, commands, JSON, metrics and netlink messages of version 0.1 mean what they meant.
. tests/lib/check.sh

OLD=tests/fixtures/version-0.1
export ESTP_OUT=/tmp/printed
mkdir $ESTP_OUT
bash $OLD/session.sh

# Each value with its place. Of what is measured, only the names and the types must stay.
leaves() {
    # shellcheck disable=SC2016 # The variable is jq's.
    local filter='paths(type | . != "object" and . != "array") as $path | [$path, getpath($path)]'
    if [[ $1 == */measured-* ]]; then
        filter+=' | select(.[1] != null) | [(.[0] | map(strings)), (.[1] | type)]'
    fi
    jq -c "$filter" "$1" | sort -u
}
for old in "$OLD"/printed/*.json; do
    leaves "$old" >/tmp/old
    leaves "$ESTP_OUT/${old##*/}" >/tmp/new
    [ -s /tmp/old ] || fail "$old has no values"
    expect_equal "what ${old##*/} has lost" "$(comm -23 /tmp/old /tmp/new)" ""
done
expect_equal "the metrics that are lost" "$(comm -23 <(sort $OLD/printed/metrics.txt) <(sort $ESTP_OUT/metrics.txt))" ""
expect_equal "the columns" "$(sed 's/ LEARNED//' $ESTP_OUT/columns.txt)" "$(<$OLD/printed/columns.txt)"

insmod "$ESTP_KO" cir=9 eir=12
estp-test-replay <$OLD/netlink.txt
