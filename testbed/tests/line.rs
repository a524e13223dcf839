//! The emulated line does what a scenario asks, as a real sender in a guest sees it.

mod common;

use common::{assert_near, run, Campaign};
use estp_testbed::report::Metric;
use estp_testbed::results::Sample;

/// Payload in a frame, over the bytes that a carrier counts for it.
const PAYLOAD: f64 = 1448.0 / 1518.0;

/// A flow's samples in the first run.
struct Samples(Vec<Sample>);

impl Samples {
    fn of(campaign: &Campaign, flow: u32) -> Self {
        let samples = campaign.stored(0).1.samples.into_iter();
        Self(samples.filter(|sample| sample.flow == flow).collect())
    }

    fn at(&self, time_s: f64) -> &Sample {
        let found = self.0.iter().find(|it| (it.time_s - time_s).abs() < 1e-3);
        found.unwrap_or_else(|| panic!("no sample at {time_s} s"))
    }

    /// Delivered and retransmitted.
    fn bytes(&self, from_s: f64, to_s: f64) -> (f64, f64) {
        let (from, to) = (self.at(from_s), self.at(to_s));
        (
            (to.delivered_bytes - from.delivered_bytes) as f64,
            (to.retransmitted_bytes - from.retransmitted_bytes) as f64,
        )
    }

    fn mbit(&self, from_s: f64, to_s: f64) -> f64 {
        self.bytes(from_s, to_s).0 * 8e-6 / (to_s - from_s)
    }

    fn resent_percent(&self, from_s: f64, to_s: f64) -> f64 {
        let (delivered, resent) = self.bytes(from_s, to_s);
        100.0 * resent / (delivered + resent)
    }

    /// The least, the mean and the most.
    fn rtt_ms(&self, from_s: f64, to_s: f64) -> [f64; 3] {
        let inside = self
            .0
            .iter()
            .filter(|it| (from_s..=to_s).contains(&it.time_s));
        let mut rtts: Vec<_> = inside.map(|it| it.rtt_s.unwrap() * 1e3).collect();
        rtts.sort_by(f64::total_cmp);
        let mean = rtts.iter().sum::<f64>() / rtts.len() as f64;
        [rtts[0], mean, rtts[rtts.len() - 1]]
    }
}

#[test]
fn the_delay_is_the_paths_or_the_flows_own_and_follows_changes() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "40s"
        path.rtt = "10ms"
        tcp.ack_each_segment = true
        flows = [
            { rate = "200kbit", write_size = "1kB" },
            { rate = "200kbit", write_size = "1kB", rtt = "150ms", ip = 6, stop = "10s" },
            { rate = "200kbit", write_size = "1kB", rtt = "1ms", start = "5ms", stop = "10s" },
        ]
        changes = [
            { at = "3s", until = "8s", path.rtt = "70ms" },
            { at = "12s", until = "24s", path.jitter = "5ms" },
            { at = "24s", path = { reorder = "25%", reorder_delay = "4ms" } },
        ]
        "#);
    let path = Samples::of(&campaign, 0);
    assert_near("the RTT", path.rtt_ms(1.0, 3.0)[1], 10.0, 0.5);
    assert_near("the longer RTT", path.rtt_ms(7.0, 8.0)[1], 70.0, 0.5);
    assert_near("the RTT after that", path.rtt_ms(11.0, 12.0)[1], 10.0, 0.5);
    for (flow, rtt_ms) in [(1, 150.0), (2, 1.0)] {
        assert_near(
            "a flow's own RTT",
            Samples::of(&campaign, flow).rtt_ms(1.0, 9.0)[1],
            rtt_ms,
            1.0,
        );
    }
    // Smoothing by eighths leaves a quarter of the deviation, which is 5/√3 ms.
    let [least, mean, most] = path.rtt_ms(13.0, 24.0);
    assert_near("the RTT under jitter", mean, 10.0, 5.0);
    assert!((2.0..6.0).contains(&(most - least)), "{least} to {most}");
    assert_near(
        "the mean lateness",
        path.rtt_ms(25.0, 40.0)[1] - 10.0,
        1.0,
        25.0,
    );
}

#[test]
fn the_loss_rate_is_as_asked_in_each_pattern() {
    let campaign = run(r#"
        algorithms = "bbr"
        duration = "31s"
        path = { rtt = "20ms", port = "50M", loss = "4%" }
        changes = [
            { at = "10s", until = "14s", path.loss_every = 50 },
            { at = "14s", until = "24s", path.loss_burst = 3 },
            { at = "24s", path.loss = 0 },
            { at = "26s", until = "27s", path.blackout = true },
        ]
        "#);
    let samples = Samples::of(&campaign, 0);
    // Of 1,500 losses, three standard deviations are 8 %; in bursts of three, 18 %.
    assert_near("random loss", samples.resent_percent(0.5, 10.0), 4.0, 8.0);
    assert_near(
        "periodic loss",
        samples.resent_percent(10.5, 14.0),
        2.0,
        1.5,
    );
    assert_near("bursty loss", samples.resent_percent(14.5, 24.0), 4.0, 18.0);
    assert_eq!(samples.resent_percent(24.5, 26.0), 0.0);
    assert_eq!(samples.mbit(26.1, 27.0), 0.0);
    assert!(samples.mbit(30.0, 31.0) > 10.0);
}

#[test]
fn each_loss_event_is_caught_and_bursts_have_their_length() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "30s"
        path = { rtt = "10ms", loss = "1%" }
        cases = [
            { name = "periodic", path.loss_every = 200 },
            { name = "bursty", path.loss_burst = 3, duration = "200s" },
        ]
        "#);
    let resent_for_each_event = |index| {
        let (run, trace) = campaign.stored(index);
        run.flows[0].counters.retransmitted_bytes as f64 / 1448.0 / trace.losses.len() as f64
    };
    assert_near(
        "periodic losses in an event",
        resent_for_each_event(0),
        1.0,
        1.0,
    );
    assert_near(
        "bursty losses in an event",
        resent_for_each_event(1),
        3.0,
        20.0,
    );
    let losses = campaign.stored(0).1.losses;
    let alphas: Vec<_> = losses[5..]
        .iter()
        .map(|loss| f64::from(loss.alpha.unwrap()))
        .collect();
    assert_near(
        "the mean α",
        alphas.iter().sum::<f64>() / alphas.len() as f64,
        199.0,
        1.0,
    );
}

#[test]
fn angulos_schedule_hits_only_a_sender_above_the_cir() {
    let campaign = run(r#"
        algorithms = "bbr"
        duration = "20s"
        contract = { cir = "30M", eir = "100M" }
        policer.enabled = false
        path = { rtt = "10ms", port = "200M", loss_pattern = "angulo" }
        changes = [{ at = "10s", path.port = "25M" }]
        "#);
    let samples = Samples::of(&campaign, 0);
    assert_near(
        "the light loss",
        samples.resent_percent(1.0, 8.0),
        0.01,
        90.0,
    );
    assert_near(
        "the heavy loss",
        samples.resent_percent(8.1, 10.0),
        1.0,
        18.0,
    );
    assert_eq!(samples.resent_percent(13.0, 20.0), 0.0);
}

#[test]
fn the_policer_passes_its_two_rates_and_counts_its_overhead() {
    let campaign = run(r#"
        algorithms = "estp_classic"
        duration = "25s"
        # Told more than the line has, it never lets a bucket fill.
        contract.cir = "30M"
        policer = { cir = "10M", cbs = "30kB" }
        path.rtt = "10ms"
        changes = [
            { at = "5s", until = "10s", policer.overhead = 100 },
            { at = "10s", policer.excess = "6M" },
            { at = "15s", until = "20s", policer.excess_loss = "50%" },
            { at = "20s", policer.enabled = false },
        ]
        "#);
    let samples = Samples::of(&campaign, 0);
    assert_near("the CIR", samples.mbit(1.0, 5.0), 10.0 * PAYLOAD, 0.5);
    assert_near(
        "with more overhead",
        samples.mbit(6.0, 10.0),
        10.0 * 1448.0 / 1600.0,
        0.5,
    );
    assert_near(
        "with the excess",
        samples.mbit(11.0, 15.0),
        16.0 * PAYLOAD,
        0.5,
    );
    assert_near(
        "with half of it lost",
        samples.mbit(16.0, 20.0),
        13.0 * PAYLOAD,
        2.0,
    );
    assert_eq!(samples.resent_percent(21.0, 25.0), 0.0);
}

#[test]
fn a_burst_gets_the_depth_of_both_buckets() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "300ms"
        tcp.initial_window = 200
        path.rtt = "200ms"
        policer = { cir = "1M", cbs = "60720B" }
        cases = [
            { name = "green" },
            { name = "yellow too", policer = { excess = "1M", ebs = "30360B" } },
        ]
        "#);
    for (index, frames) in [(0, 40), (1, 60)] {
        let delivered = campaign.stored(index).0.flows[0].counters.delivered_bytes;
        assert_eq!(delivered, frames * 1448);
    }
}

#[test]
fn the_port_carries_its_rate_at_any_mtu() {
    let campaign = run(r#"
        algorithms = "cubic"
        duration = "700ms"
        warmup = "200ms"
        path.rtt = "2ms"
        cases = [
            { name = "gigabit" },
            { name = "jumbo", path = { port = "10G", mtu = 9000 }, flows.ip = 6 },
            { name = "small", path = { port = "50M", mtu = 576 } },
        ]
        "#);
    let goodput = |case| campaign.case(case, "cubic").means[Metric::Goodput];
    assert_near(
        "a gigabit port",
        goodput("gigabit"),
        1000.0 * 1448.0 / 1538.0,
        0.1,
    );
    assert_near("small frames", goodput("small"), 50.0 * 524.0 / 614.0, 0.1);
    assert_near(
        "jumbo frames",
        goodput("jumbo"),
        10_000.0 * 8928.0 / 9038.0,
        0.1,
    );
}

#[test]
fn a_bottleneck_has_its_rate_its_queue_and_its_discipline() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "60s"
        path.rtt = "20ms"
        bottleneck = { rate = "20M", queue = "100kB" }
        changes = [
            { at = "2s", bottleneck.rate = "10M" },
            { at = "20s", bottleneck = { kind = "red", red_min = "10ms", red_max = "30ms" } },
            { at = "40s", bottleneck.ecn = true },
        ]
        "#);
    let samples = Samples::of(&campaign, 0);
    assert_near("the rate", samples.mbit(4.0, 20.0), 10.0 * PAYLOAD, 0.3);
    assert_near(
        "the RTT of a full queue",
        samples.rtt_ms(4.0, 20.0)[2],
        100.0,
        3.0,
    );
    let under_red = samples.rtt_ms(23.0, 40.0)[1];
    assert!((22.0..40.0).contains(&under_red), "{under_red}");
    assert!(samples.resent_percent(23.0, 40.0) > 0.0);
    assert_eq!(samples.resent_percent(43.0, 60.0), 0.0);
    let marked = campaign
        .stored(0)
        .1
        .losses
        .iter()
        .filter(|it| it.time_s > 43.0)
        .count();
    assert!(marked > 10, "{marked} decreases for ECN marks");
}

#[test]
fn a_shaper_passes_its_burst_and_queues_the_rest() {
    let campaign = run(r#"
        algorithms = "reno"
        duration = "300ms"
        tcp.initial_window = 200
        path.rtt = "200ms"
        contract = { cir = "1M", cbs = "60720B" }
        bottleneck = { kind = "shaper", queue = 1000 }
        "#);
    // The bucket's 40 frames, and 100 ms of the rate.
    let delivered = campaign.stored(0).0.flows[0].counters.delivered_bytes;
    assert_near("the frames delivered", delivered as f64 / 1448.0, 48.0, 3.0);
}

#[test]
fn green_frames_are_safe_from_another_customer_only_where_the_bottleneck_favours_them() {
    let campaign = run(r#"
        duration = "10s"
        warmup = "2s"
        path.rtt = "20ms"
        policer = { cir = "10M", cbs = "100kB", excess = "10M" }
        bottleneck = { rate = "15M", queue = 20, green = ["equal", "protected", "first"] }
        flows = [
            { algorithm = "reno", rate = "8M", start = "1s" },
            { algorithm = "cubic", count = 8, policed = false },
        ]
        "#);
    let own = |index: usize| &campaign.summary.runs[index].by_algorithm["reno"];
    assert!(own(0)[Metric::Goodput] < 4.0);
    for index in [1, 2] {
        assert_near("the green goodput", own(index)[Metric::Goodput], 8.0, 2.0);
        assert_eq!(own(index)[Metric::Retransmit], 0.0);
    }
    assert!(own(1)[Metric::MeanRtt] > 30.0 && own(2)[Metric::MeanRtt] < 26.0);
}
