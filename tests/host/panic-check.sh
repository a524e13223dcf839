# shellcheck shell=bash
# A new overflow check, division or index behind a TCP callback fails the build, in both builds.
. tests/lib/host.sh

planted=$WORK/planted
mkdir "$planted"
cp -R Cargo.toml Kbuild scripts src tables tools "$planted"
CARGO_TARGET_DIR=$(realpath "${CARGO_TARGET_DIR:-target}")
export CARGO_TARGET_DIR ESTP_NO_BUILD=1

# plant FILE FUNCTION STATEMENT: puts it first in the function's body, and prints FILE:LINE.
plant() {
    sed -i "0,/fn $2(.*{\$/s||&\n$3 // planted in $2|" "$planted/$1"
    echo "$1:$(grep -n "planted in $2\$" "$planted/$1" | cut -d: -f1)"
}
any='core::hint::black_box(1_usize)'

# One in a callback, one deep in the law, and one that only the pointer to the timer's function leads to.
overflow=$(plant src/adapters/estp/mod.rs ssthresh "let _ = $any + $any;")
division=$(plant src/law/table.rs decrease "let _ = 1 / $any;")
index=$(plant src/aggregate/mod.rs expire "let _ = [0, 1][$any];")
elsewhere=$(plant src/estp.rs parameters "let _ = $any - $any;")

for kernel in '' --stock --portable; do
    run "$planted/scripts/guest" $kernel --build
    expect "the status of the build $kernel" $STATUS != 0
    for finding in add_overflow "$overflow" div_by_zero "$division" bounds_check "$index"; do
        expect_match "the report of $finding" "$STDERR" "$finding\$"
    done
    [[ $STDERR != *"$elsewhere"* ]] || fail "code that no callback reaches was reported"
done
