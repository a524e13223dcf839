//! Several hosts behind one policer, shapers, UDP, requests and downloads do what a scenario says.

mod common;

use std::fs;

use common::{assert_near, run};
use estp_testbed::report::Metric::*;

/// 1448 bytes of data in each frame of 1518.
const PAYLOAD: f64 = 1448.0 / 1518.0;

#[test]
fn each_host_has_a_contract_of_its_own() {
    common::need_estpctl();
    let campaign = run(r#"
        algorithms = "estp"
        duration = "2s"
        warmup = "1s"
        path.rtt = "10ms"
        contract = { cir = "10M", cbs = "64kB" }
        policer.cir = "100M"
        hosts = [{ count = 2 }, { contract.cir = "20M" }]
        flows.count = 2
    "#);
    let group = &campaign.summary.groups[0];
    for (host, cir) in group.by_host.iter().zip([10.0, 10.0, 20.0]) {
        assert_near("a host's goodput", host[Goodput], cir * PAYLOAD, 1.5);
    }
    // 40² / (3 × (10² + 10² + 20²))
    assert_near("Jain's index", group.means[JainHosts], 16.0 / 18.0, 0.5);
    let csv = fs::read_to_string(campaign.dir().join("summary.csv")).unwrap();
    assert!(csv.contains(",jain_hosts,goodput_mbit_host1,goodput_mbit_host2,goodput_mbit_host3\n"));
}

#[test]
fn sixteen_hosts_have_their_own_round_trips_and_times() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "3s"
        path.rtt = "10ms"
        hosts = [{ count = 16, rtt_spread = 2.5, stagger = "100ms", stop = "2.5s" }, { rtt = "4ms" }]
        flows = [{ request = "1kB", every = "50ms" }]
    "#);
    let (run, _) = campaign.stored(0);
    for (host, means) in (0..16).zip(&campaign.summary.groups[0].by_host) {
        // The hosts send at the same instants, and so wait a little for the switch.
        let rtt_ms = 10.0 + f64::from(host);
        assert_near("a response", means[ResponseMedian], rtt_ms, 2.0);
        assert_near("the slowest response", means[ResponseP99], rtt_ms, 2.0);
        let active = run.flows[host as usize].active;
        assert!((active.from_s - 0.1 * f64::from(host)).abs() < 0.001);
        assert_near("the stop", active.to_s, 2.5, 0.1);
    }
    assert_eq!(run.flows[16].response_times_s.as_ref().unwrap().len(), 60);
}

#[test]
fn udp_meets_the_policer_and_the_queue() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "3s"
        warmup = "1s"
        path.rtt = "10ms"
        flows.rate = 0
        udp = { rate = "12.5M", name = "video" }
        [[cases]]
        name = "policed"
        policer.cir = "10M"
        [[cases]]
        name = "queued"
        bottleneck = { rate = "10M", queue = "40ms" }
    "#);
    let passed = 10.0 * 1472.0 / 1518.0;
    for (case, queueing_ms) in [("policed", 0.0), ("queued", 40.0)] {
        let means = &campaign.case(case, "reno").by_name["video"];
        assert_near("what arrives", means[UdpRate], passed, 0.5);
        assert_near(
            "the loss",
            means[UdpLoss],
            100.0 * (1.0 - passed / 12.5),
            1.0,
        );
        assert!((means[UdpQueueing] - queueing_ms).abs() < 1.5, "{means:?}");
    }
}

#[test]
fn a_shaper_is_tried_at_each_rate_and_the_best_is_kept() {
    let campaign = run(r#"
        algorithms = "cubic+shaper"
        duration = "4s"
        warmup = "2s"
        path.rtt = "20ms"
        contract = { cir = "10M", pir = "20M", bc = "3125B" }
        [[cases]]
        name = "excess"
        [[cases]]
        name = "no excess"
        policer.excess = 0
        [[cases]]
        name = "two hosts and UDP"
        contract.excess = 0
        policer.cir = "20M"
        shaper.rate = "cir"
        hosts.count = 2
        udp = { rate = "10%", stop = "1s" }
    "#);
    for (case, shaper, line) in [
        ("excess", 19.96, 19.96),
        ("no excess", 9.98, 9.98),
        ("two hosts and UDP", 9.98, 19.96),
    ] {
        let means = &campaign.case(case, "cubic+shaper").means;
        assert_near("the shaper's rate", means[Shaper], shaper, 0.01);
        assert_near("the goodput", means[Goodput], line * PAYLOAD, 1.0);
        assert!(means[Retransmit] < 0.1, "{case}: {means:?}");
    }
}

#[test]
fn only_the_acks_of_a_download_meet_the_policer() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "3s"
        warmup = "1s"
        path.rtt = "10ms"
        policer.cir = "5M"
        flows = [{ name = "down", download = "50M" }, { rate = "1M" }]
        udp.rate = "20%"
    "#);
    let group = &campaign.summary.groups[0];
    assert_near("the download", group.by_name["down"][Goodput], 50.0, 2.0);
    assert_near("the line's goodput", group.means[Goodput], 1.0, 2.0);
    assert_near("what UDP leaves", group.means[Limit], 4.0 * PAYLOAD, 0.5);
}
