//! Flows do what a scenario asks, and their figures agree with iperf3 and with theory.

mod common;

use std::fs;

use common::{assert_near, run, succeed};
use estp_testbed::checkout::Checkout;
use estp_testbed::report::Metric;
use estp_testbed::scenario::{MODULE_ALGORITHMS, STOCK_ALGORITHMS};

/// iperf3 runs on the line of `tests/lib/line.sh`, which is built another way than the testbed's.
#[test]
fn goodput_is_iperf3s_within_one_percent() {
    let campaign = run(r#"
        duration = "13s"
        warmup = "3s"
        path.rtt = "30ms"
        cases = [
            { name = "policer", algorithms = "bbr", policer = { cir = "10M", cbs = "64kB" } },
            { name = "shaper", algorithms = "cubic", bottleneck = { rate = "10M", queue = 50 } },
        ]
        "#);
    let script = tempfile::NamedTempFile::new().unwrap();
    let transfers = r#"
        . tests/lib/line.sh
        line_up rtt=30 rate=10 cbs=64000 && transfer bbr 10 --length 8K && echo "$GOODPUT"
        line_up rtt=30 shaper=10 queue=50 && transfer cubic 10 --length 8K && echo "$GOODPUT"
        "#;
    fs::write(&script, transfers).unwrap();
    let mut guest = Checkout::find().guest().unwrap();
    let printed = succeed(guest.arg("--no-module").arg(script.path()));
    let theirs: Vec<f64> = printed.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(theirs.len(), 2);
    for (run, iperf3) in campaign.summary.runs.iter().zip(theirs) {
        println!(
            "{}: {} beside {iperf3}",
            run.algorithm,
            run.metrics[Metric::Goodput]
        );
        assert_near(&run.algorithm, run.metrics[Metric::Goodput], iperf3, 1.0);
    }
}

#[test]
fn reno_follows_mathis() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "130s"
        warmup = "10s"
        tcp.ack_each_segment = true
        cases = [
            { name = "periodic", path = { rtt = "50ms", loss_every = 1000 } },
            { name = "rare", path = { rtt = "100ms", loss_every = 4000 } },
            { name = "random", path = { rtt = "50ms", loss = "0.2%" }, duration = "310s" },
        ]
        "#);
    for (case, constant, rtt_s, loss, percent) in [
        ("periodic", 1.22, 0.05, 1e-3, 5.0),
        ("rare", 1.22, 0.1, 0.25e-3, 5.0),
        ("random", 1.31, 0.05, 2e-3, 10.0),
    ] {
        let mathis = 1448.0 * 8e-6 * constant / (rtt_s * f64::sqrt(loss));
        let goodput = campaign.case(case, "reno").means[Metric::Goodput];
        println!("{case}: {goodput} beside {mathis}");
        assert_near(case, goodput, mathis, percent);
    }
}

#[test]
fn flows_keep_to_their_times_sizes_and_rates() {
    let campaign = run(r#"
        algorithms = "cubic"
        duration = "6s"
        path = { rtt = "20ms", port = "100M" }
        flows = [
            { size = "10kB" },
            { count = 2, start = "1s", stagger = "200.3ms", stop = "2s" },
            { rate = "3M", start = "3s" },
            { rate = 0 },
            { size = "50kB", every = "500ms", start = "3s", stop = "5s" },
        ]
        "#);
    let flows = campaign.stored(0).0.flows;
    let delivered = |flow: usize| flows[flow].counters.delivered_bytes;
    // It fits the first window: the way there, and 7 frames on the port.
    assert_eq!(delivered(0), 10_000);
    assert_near(
        "the completion",
        flows[0].completion_s.unwrap(),
        0.0107,
        2.0,
    );
    for (flow, start_s) in [(1, 1.0), (2, 1.2003)] {
        assert_near("a start", flows[flow].active.from_s, start_s, 0.01);
        assert_near("a stop", flows[flow].active.to_s, 2.0, 0.01);
    }
    assert_near(
        "the application's rate",
        delivered(3) as f64 * 8e-6 / 3.0,
        3.0,
        1.5,
    );
    assert_eq!(delivered(4), 0);
    assert_eq!(flows.len(), 5 + 4);
    for (number, transfer) in flows[5..].iter().enumerate() {
        assert_near(
            "a stream's start",
            transfer.active.from_s,
            3.0 + number as f64 / 2.0,
            0.01,
        );
        assert_eq!(transfer.counters.delivered_bytes, 50_000);
    }
}

#[test]
fn every_algorithm_runs_and_the_module_is_told_its_contract() {
    let algorithms = || MODULE_ALGORITHMS.iter().chain(STOCK_ALGORITHMS);
    let flows: String = algorithms()
        .map(|name| format!("[[flows]]\nalgorithm = \"{name}\"\nsize = \"100kB\"\n"))
        .collect();
    let campaign = run(&format!(
        r#"
        contract = {{ cir = "10M", excess = "20M" }}
        module.mss = 1000
        policer.enabled = false
        path.rtt = "80ms"
        {flows}"#
    ));
    let (run, trace) = campaign.stored(0);
    assert_eq!(run.flows.len(), algorithms().count());
    assert!(run.flows.iter().all(|flow| flow.completion_s.is_some()));
    let classic = algorithms()
        .position(|name| *name == "estp_classic")
        .unwrap();
    let last = trace
        .samples
        .iter()
        .rfind(|it| it.flow as usize == classic)
        .unwrap();
    // 10 and 30 Mbit/s for 80 ms, in segments of 1000 bytes.
    assert_eq!((last.cwnd_min, last.cwnd_max), (Some(100), Some(300)));
}

#[test]
fn a_proxy_at_the_midpoint_doubles_renos_rate() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "40s"
        warmup = "10s"
        path = { rtt = "100ms", loss_every = 200 }
        proxies = { count = [0, 1], loss = "each" }
        "#);
    let goodput = |index: usize| campaign.summary.runs[index].metrics[Metric::Goodput];
    assert_near("the gain", goodput(1) / goodput(0), 2.0, 5.0);
}

#[test]
fn each_leg_has_the_contract_to_itself() {
    common::need_estpctl();
    let campaign = run(r#"
        algorithms = "estp"
        duration = "3s"
        warmup = "1s"
        contract = { cir = "10M", cbs = "30kB" }
        path.rtt = "30ms"
        proxies.count = 2
        "#);
    assert_near(
        "the share of the limit",
        campaign.means("estp")[Metric::LimitShare],
        100.0,
        2.0,
    );
}
