# shellcheck shell=bash
# Installing and uninstalling remove only their own files, and the unit names any prefix rightly.
. tests/lib/check.sh

echo "== A checkout where DKMS keeps its sources"
. packaging/files.sh
mkdir -p "$DKMS_SOURCES" /tmp/bin
cp Cargo.toml "$DKMS_SOURCES"
ln -s /usr/bin/true /tmp/bin/dkms
expect_failure "DKMS needs the folder $DKMS_SOURCES" env PATH="/tmp/bin:$PATH" packaging/install install
DKMS_SOURCES=/usr/src/estp-0.0.1 install_dkms_sources ""
packaging/install uninstall
expect_equal "what uninstall leaves" "$(echo /usr/src/estp-*/*)" "$DKMS_SOURCES/Cargo.toml"

echo "== A prefix that systemd would split and expand"
PREFIX='/opt/a b%h&'
. packaging/files.sh
install_tools "$(command -v estpctl)"
expect_equal "the commands" "$(sed -n 's/^ExecStart=//p' "${UNITS[@]}")" \
    "$(printf '%s\n' '/opt/a\x20b%%h&/bin/estpctl '{'apply /etc/estp/contracts.toml','routes --watch'})"
