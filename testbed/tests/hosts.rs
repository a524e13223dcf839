//! Between two hosts, flows keep to the scenario where iperf3's own ways differ from it.
//! `tests/guest/hosts.sh` checks the figures, and that all is put back.

mod common;

use std::fs;

use common::succeed;
use estp_testbed::checkout::Checkout;
use estp_testbed::results::Store;

/// The first flow outlasts the run, and has a window that the hosts don't allow. The stream's one
/// transfer is still under way when the stream stops.
const SCENARIO: &str = r#"
algorithms = "reno"
duration = "3s"
path = { rtt = "20ms", port = "10M" }
flows = [
    { stop = "1h", rate = "100kbit", receive_buffer = "1MB" },
    { size = "1MB", every = "1s", stop = "200ms" },
]
"#;

const SCRIPT: &str = r#"
. tests/lib/sshd.sh
plain_port
sysctl -q net.core.rmem_max=200000 net.core.wmem_max=200000
cd "$1"
./estp-testbed "${TESTBED[@]:1}" --sender sender-noexec x.toml --out out >&2
sysctl -n net.core.rmem_max net.core.wmem_max
"#;

#[test]
fn flows_get_their_window_and_end_when_they_would_in_a_guest() {
    common::need_estpctl();
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::write(path("x.toml"), SCENARIO).unwrap();
    fs::write(path("x.sh"), SCRIPT).unwrap();
    fs::copy(env!("CARGO_BIN_EXE_estp-testbed"), path("estp-testbed")).unwrap();
    let mut guest = Checkout::find().guest().unwrap();
    guest.args(["--no-module", "--share"]);
    let limits = succeed(guest.args([folder.path(), &path("x.sh"), folder.path()]));
    assert_eq!(limits, "200000\n200000\n");

    let run = Store::new(&path("out")).load(0).unwrap();
    assert!(
        (3.0..3.5).contains(&run.measured.to_s),
        "{:?}",
        run.measured
    );
    assert!(run.flows[0].counters.delivered_bytes > 30_000);
    assert_eq!(run.flows[1].counters.delivered_bytes, 1_000_000);
}
