# shellcheck shell=bash
# `make install` stages every file, all or nothing, and `make uninstall` leaves only what a user wrote.
# tests/install has the same on a live system, with DKMS.
. tests/lib/host.sh

kdir=$(scripts/guest --stock --print kdir)
make_faulty_checkout
cp -R --parents packaging ctl/contracts.example.toml "$FAULTY"
# As under sudo, where there is often no cargo, and `make tools` has been run before.
mkdir "$WORK/bin"
ln -s /usr/bin/false "$WORK/bin/cargo"

stage=$WORK/stage
staged_make() {
    scripts/toolchain env PATH="$WORK/bin:/usr/bin" make -C "$FAULTY" DESTDIR="$stage" PREFIX=/opt/estp \
        KDIR="$kdir" "$@"
}
staged() { find "$stage" -type f -size +0 -printf '%f\n' | LC_ALL=C sort | xargs; }

mkdir "$stage"
expect_failure 'bindgen is missing' staged_make install ESTP_BUILD=native BINDGEN=absent
expect_equal "what a refused install leaves" "$(staged)" ""

staged_make install
expect_equal "the files" "$(staged)" \
    "_estpctl contracts.toml estp-routes.service estp.ko estp.service estpctl estpctl estpctl.8 estpctl.fish"
expect_match "the unit" "$(<"$stage/opt/estp/lib/systemd/system/estp.service")" '^ExecStart=/opt/estp/bin/estpctl apply'

echo '# mine' >"$stage/etc/estp/contracts.toml"
staged_make install
staged_make uninstall
expect_equal "what is left" "$(staged) $(<"$stage/etc/estp/contracts.toml")" "contracts.toml # mine"
