//! `estp`'s targets, each held against the ready scenario in `scenarios/targets`.

mod common;

use common::{run_ready, Campaign};
use estp_testbed::analysis::by_flow;
use estp_testbed::report::Metric::{self, *};
use estp_testbed::results::{Sample, Window};

/// The modes of `TCP_CC_INFO` from this one up say that the breaker has tripped.
const FLOOR_LOWERED: u8 = 4;

/// Goodput as a share of the frame rate.
const PAYLOAD: f64 = 1448.0 / 1518.0;

/// The goodput of some flows together in Mbit/s, over a span of a case's worst run.
fn goodput(campaign: &Campaign, case: &str, flows: &[usize], from_s: f64, to_s: f64) -> f64 {
    let of_run = |&run: &_| {
        let (run, trace) = campaign.stored(run);
        let traces = by_flow(&run, &trace);
        let of_flow = |&flow: &usize| traces[flow].goodput_bps(Window { from_s, to_s });
        flows.iter().map(of_flow).sum::<f64>() / 1e6
    };
    let runs = campaign.case(case, "estp").runs.iter();
    runs.map(of_run).reduce(f64::min).unwrap()
}

fn samples(campaign: &Campaign, case: &str) -> Vec<Sample> {
    let (_, trace) = campaign.stored(campaign.case(case, "estp").runs[0]);
    trace.samples
}

fn has_tripped(sample: &Sample) -> bool {
    sample.mode.is_some_and(|mode| mode >= FLOOR_LOWERED)
}

/// Gathers every miss of a campaign, so that one run shows them all.
struct Targets {
    campaign: Campaign,
    misses: Vec<String>,
}

impl Targets {
    fn of(scenario: &str) -> Self {
        Self {
            campaign: run_ready(&format!("targets/{scenario}"), &[]),
            misses: Vec::new(),
        }
    }

    fn figure(&self, case: &str, algorithm: &str, metric: Metric) -> f64 {
        self.campaign.case(case, algorithm).means[metric]
    }

    /// One algorithm's goodput in a case that mixes them.
    fn part(&self, case: &str, algorithm: &str) -> f64 {
        self.campaign.case(case, "estp").by_algorithm[algorithm][Goodput]
    }

    fn holds(&mut self, what: &str, value: f64, range: impl std::ops::RangeBounds<f64>) {
        if !range.contains(&value) {
            let (low, high) = (range.start_bound(), range.end_bound());
            (self.misses).push(format!("{what} is {value}, outside {low:?} to {high:?}"));
        }
    }

    fn expect(&mut self, case: &str, metric: Metric, range: impl std::ops::RangeBounds<f64>) {
        let value = self.figure(case, "estp", metric);
        self.holds(&format!("{case}: {}", metric.column()), value, range);
    }

    fn check(self) {
        assert!(self.misses.is_empty(), "{}", self.misses.join("\n"));
    }
}

#[test]
fn one_flow_takes_all_of_the_contract() {
    let mut targets = Targets::of("contract");
    for case in [
        "1M, two frames, 300 ms",
        "10M, 3125 B, 20 ms",
        "20M, 64 kB, 30 ms",
        "100M, 25 kB, 10 ms",
        "100M, 250 kB, 70 ms",
        "300M, 15 kB, 10 ms",
        "500M, 250 kB, 70 ms",
        "900M, two frames, 1 ms",
        "IPv6 with a VLAN tag",
        "shaper",
    ] {
        targets.expect(case, LimitShare, 99.0..=100.5);
        targets.expect(case, Retransmit, ..=0.1);
    }
    for (case, loss) in [("1 % loss", 1.0), ("2 % loss", 2.0)] {
        targets.expect(case, LimitShare, 95.0..);
        targets.expect(case, Retransmit, loss - 0.2..=loss + 0.2);
    }
    targets.expect("shaper", MeanRtt, ..=1.2 * 30.0);
    targets.check();
}

#[test]
fn connections_share_one_contract() {
    let mut targets = Targets::of("sharing");
    let limit = 50.0 * PAYLOAD;
    for case in [
        "4 flows",
        "unequal RTTs",
        "100 at one instant",
        "1000 flows",
    ] {
        targets.expect(case, LimitShare, 98.0..);
        targets.expect(case, Retransmit, ..=0.2);
        targets.expect(case, Jain, 0.98..);
    }
    targets.expect("100 at one instant", Retransmit, ..=0.0);

    let case = "idle, thin and limited";
    targets.expect(case, LimitShare, 98.0..);
    let thin = goodput(&targets.campaign, case, &[2], 3.0, 10.0);
    targets.holds("the thin flow's goodput", thin, 0.98..);

    for (from_s, share) in [(4.5, 0.25), (8.5, 1.0)] {
        let first = goodput(
            &targets.campaign,
            "join and leave",
            &[0],
            from_s,
            from_s + 0.5,
        );
        let what = format!("the first flow's part of its share at {from_s} s");
        targets.holds(&what, first / (share * limit), 0.95..=1.05);
    }

    targets.expect("short transfers", Retransmit, ..=0.0);
    let ideal_s = 8.0 / limit + 0.010 / 2.0;
    targets.expect("1 MB", Completion, ..=1.1 * ideal_s);
    targets.check();
}

#[test]
fn a_slow_line_returns_to_the_excess_when_competitors_leave() {
    let mut targets = Targets::of("competitors-leave");
    for case in ["1M", "3M"] {
        let after = goodput(&targets.campaign, case, &[0, 1], 37.0, 45.0);
        targets.holds(case, after / (10.0 * PAYLOAD), 0.9..);
    }
    targets.check();
}

#[test]
fn the_excess_is_taken_where_it_is_there() {
    let mut targets = Targets::of("excess");
    let (cir, ceiling) = (20.0 * PAYLOAD, 80.0 * PAYLOAD);
    let at_20_rtts = goodput(&targets.campaign, "clean", &[0], 1.4, 1.6);
    targets.holds("the ceiling's share", at_20_rtts / ceiling, 0.98..);
    targets.expect("clean", Retransmit, ..=0.1);

    for case in ["1 % loss", "Angulo's schedule"] {
        let bbr = targets.figure(case, "bbr", Goodput);
        targets.expect(case, Goodput, bbr..);
    }
    for case in ["less than declared", "none granted"] {
        targets.expect(case, LimitShare, 90.0..);
        targets.expect(case, Retransmit, ..=1.0);
    }
    let returned = goodput(&targets.campaign, "it returns", &[0], 18.8, 19.0);
    targets.holds("the share after 5 s", returned / ceiling, 0.9..);

    for case in ["deep queue", "deep queue that green frames pass"] {
        targets.expect(case, LimitShare, 90.0..);
        targets.expect(case, MeanRtt, ..=1.5 * 70.0);
    }
    for case in [
        "queue shared with CUBIC",
        "deep queue shared with CUBIC",
        "shared queue that green frames pass",
    ] {
        let (estp, cubic) = (targets.part(case, "estp"), targets.part(case, "cubic"));
        targets.holds(&format!("{case}: estp"), estp, 0.98 * cir..);
        targets.holds(&format!("{case}: CUBIC"), cubic, 30.0 * PAYLOAD / 3.0..);
    }
    targets.check();
}

#[test]
fn a_wrong_contract_harms_nobody() {
    let mut targets = Targets::of("wrong-contract");
    let cubic = targets.figure("five times too much", "cubic", Goodput);
    targets.expect("five times too much", Goodput, 0.9 * cubic..);
    for case in ["five times too much", "far too much, and a deep bucket"] {
        targets.expect(case, LimitShare, 90.0..);
        targets.expect(case, Retransmit, ..=2.0);
    }
    let cubic = targets.part("a smaller queue, shared with CUBIC", "cubic");
    targets.holds("CUBIC's share", cubic / (20.0 * PAYLOAD), 0.3..);

    for case in [
        "the carrier counts a tag",
        "the carrier counts the preamble",
        "5 % too much",
    ] {
        targets.expect(case, LimitShare, 97.0..);
        targets.expect(case, Retransmit, ..=0.5);
    }
    targets.expect("5 % random loss", LimitShare, 93.0..);
    assert!(!samples(&targets.campaign, "5 % random loss")
        .iter()
        .any(has_tripped));

    let recovery = samples(&targets.campaign, "the path recovers");
    assert!(recovery.iter().any(has_tripped));
    assert!(!has_tripped(recovery.last().unwrap()));
    for case in ["the path recovers", "blackout"] {
        let last = goodput(&targets.campaign, case, &[0], 27.0, 30.0);
        targets.holds(&format!("{case}: the end"), last / (20.0 * PAYLOAD), 0.99..);
    }

    // Doubling timeouts send about five segments in these nine seconds.
    let blackout = samples(&targets.campaign, "blackout");
    let resent_by = |time_s| {
        let sample = blackout.iter().find(|sample| sample.time_s >= time_s);
        sample.unwrap().retransmitted_bytes as f64 / 1448.0
    };
    let resent = resent_by(17.9) - resent_by(9.0);
    targets.holds("segments resent in the blackout", resent, 1.0..=6.0);
    targets.check();
}

#[test]
fn hosts_share_one_policer() {
    common::need_estpctl();
    let mut targets = Targets::of("hosts");
    let limit = 100.0 * PAYLOAD;
    let of_host = |targets: &Targets, case: &str, host: usize| {
        targets.campaign.case(case, "estp").by_host[host][Goodput]
    };
    let unlike = "8 unlike hosts, random loss and UDP";
    for case in ["2 hosts", "4 hosts", "16 hosts", unlike, "a quarter each"] {
        targets.expect(case, LimitShare, 97.0..);
        targets.expect(case, Retransmit, ..=1.0);
        targets.expect(case, JainHosts, 0.9..);
    }
    for host in 0..4 {
        let share = of_host(&targets, "a quarter each", host) / (limit / 4.0);
        targets.holds("a host's share of its CIR", share, 0.95..);
    }

    let joined = goodput(&targets.campaign, "join and leave", &[3], 20.0, 25.0);
    let share = joined / (limit / 4.0);
    targets.holds("the new host's part of its share", share, 0.7..=1.3);
    let left = goodput(&targets.campaign, "join and leave", &[0], 28.0, 30.0);
    targets.holds("the last host's share", left / limit, 0.99..);

    let share = of_host(&targets, "beside BBR", 0) / (limit / 2.0);
    targets.holds("the share of its CIR beside BBR", share, 0.8..);
    targets.expect("beside UDP", LimitShare, 97.0..);
    targets.expect("beside UDP", UdpLoss, ..=0.3);
    targets.check();
}

#[test]
fn terms_that_nobody_states_are_learned() {
    common::need_estpctl();
    let mut targets = Targets::of("unknown-terms");
    for case in ["no CBS, 15 kB", "no CBS, two frames"] {
        targets.expect(case, LimitShare, 98.0..);
        targets.expect(case, Retransmit, ..=0.2);
    }
    for case in ["auto", "auto, and random loss"] {
        targets.expect(case, LimitShare, 97.0..);
        targets.expect(case, Retransmit, ..=0.5);
    }
    let case = "auto, and the policer changes";
    for (from_s, to_s, rate) in [(9.0, 12.0, 10.0), (18.0, 20.0, 80.0)] {
        let share = goodput(&targets.campaign, case, &[0], from_s, to_s) / (rate * PAYLOAD);
        targets.holds(&format!("the share of {rate} Mbit/s"), share, 0.97..);
    }

    for case in [
        "auto, in a queue with CUBIC",
        "no contract, in a queue with CUBIC",
    ] {
        let (estp, cubic) = (targets.part(case, "estp"), targets.part(case, "cubic"));
        targets.holds(case, estp / (estp + cubic), 0.4..=0.6);
    }
    for case in ["auto, on a lossy path", "no contract, on a long lossy path"] {
        let cubic = targets.figure(case, "cubic", Goodput);
        targets.expect(case, Goodput, 0.9 * cubic..=1.1 * cubic);
    }
    targets.check();
}

/// `make bench` draws many more, from wider ranges.
#[test]
fn the_targets_hold_on_random_lines() {
    common::need_estpctl();
    let mut targets = Targets::of("random-lines");
    let groups = std::mem::take(&mut targets.campaign.summary.groups);
    assert_eq!(groups.len(), 9);
    for group in groups {
        let line: Vec<_> = group.swept.iter().map(|it| it.bare()).collect();
        let is = |case: &str| line.iter().any(|it| *it == case);
        let (least, most_lost) = match () {
            () if is("no CBS") => (98.0, 0.2),
            () if is("no terms") => (97.0, 0.5),
            () => (97.0, 1.0),
        };
        let mut holds = |metric: Metric, range: std::ops::RangeInclusive<f64>| {
            let what = format!("{line:?}: {}", metric.column());
            targets.holds(&what, group.means[metric], range);
        };
        holds(LimitShare, least..=101.0);
        holds(Retransmit, 0.0..=most_lost);
        if is("several hosts") {
            holds(JainHosts, 0.9..=1.0);
        }
    }
    targets.check();
}
