// SPDX-License-Identifier: GPL-2.0

//! Many connections on one clock, against the policer's bucket.

use crate::estp_line::{contract, Line, ENDLESS, FRAMING, START};
use crate::strategies::{self as any, cases, spread};
use estp_law::estp::bucket::{Bucket, Demand, Lane};
use estp_law::estp::controller::{Allowance, Controller, Report};
use estp_law::estp::inbox::Inbox;
use estp_law::estp::member::Member;
use estp_law::estp::outlier::{Comparison, Tally};
use estp_law::units::{Bytes, Nanos, Rate, Segments};
use estp_law::Contract;
use proptest::collection::vec;
use proptest::prelude::*;

const SECOND: Nanos = Nanos::secs(1);

/// From 1 Mbit/s to 400 Gbit/s, with a bucket from two frames up.
fn any_line() -> impl Strategy<Value = Contract> {
    (any::rate(), spread(2 * 1518, 10_000_000)).prop_map(|(cir, cbs)| contract(cir, cbs))
}

/// The time of about `count` of the largest bursts.
fn bursts(contract: Contract, count: u64) -> Nanos {
    let paced = contract.cir().bytes_in(Nanos::millis(2));
    let burst = paced.within(Bytes(3036), Bytes(68_310));
    (contract.cir()).time_for(burst.min(contract.cbs().unwrap() / 2) * count)
}

fn assert_near(value: f64, wanted: f64, tolerance: f64) {
    assert!(
        (value / wanted - 1.0).abs() <= tolerance,
        "{value} for {wanted}"
    );
}

proptest! {
    #![proptest_config(cases(100))]

    #[test]
    fn bulk_connections_fit_the_bucket_and_share_all_of_the_rate(
        contract in any_line(),
        count in spread(1, 30),
    ) {
        let mut line = Line::default();
        let aggregate = line.aggregate(contract);
        line.bulk(count, &aggregate, None);
        line.run(bursts(contract, 4000));
        line.assert_conforms(contract, |_| true);

        let (from, cir) = (line.elapsed / 2, contract.cir().0 as f64 / 1e6);
        // The clock counts whole nanoseconds, and at 400 Gbit/s a frame lasts 30.
        assert_near(line.mbit(from, |_| true), cir, if cir <= 50_000.0 { 0.01 } else { 0.04 });
        for one in 0..count as usize {
            assert_near(line.mbit(from, |it| it == one), cir / count as f64, 0.06);
        }
    }

    #[test]
    fn any_writes_fit_the_buckets_of_spoke_and_hub_and_all_leave(
        hub in any_line(),
        spokes in vec(any_line(), 1..4),
        writes in vec((0..200_usize, spread(0, 1_000_000), spread(1, 300_000)), 1..200),
    ) {
        let mut line = Line::default();
        let outer = line.aggregate(hub);
        let inner: Vec<_> = spokes.iter().map(|it| line.aggregate(*it)).collect();
        let spoke_of = |connection| connection % (spokes.len() + 1);
        for connection in 0..200 {
            match inner.get(spoke_of(connection)) {
                Some(own) => line.connect(own, Some(&outer)),
                None => line.connect(&outer, None),
            };
        }
        let mut time = Nanos::ZERO;
        for (connection, pause, bytes) in writes {
            time += hub.cir().time_for(Bytes(pause));
            line.write(time, connection, Bytes(bytes));
        }
        line.run(SECOND * 3600);
        line.assert_conforms(hub, |_| true);
        for (index, spoke) in spokes.iter().enumerate() {
            line.assert_conforms(*spoke, |it| spoke_of(it) == index);
        }
        assert!(line.connections.iter().all(|it| it.sender.unsent == Bytes::ZERO));
        assert!(inner.iter().chain([&outer]).all(|it| it.borrow().clock.waiting() == 0));
    }

    #[test]
    fn no_burst_is_over_half_of_the_bucket_or_of_the_ebs(
        rate in any::rate(),
        bucket in spread(64, 1 << 32),
        ebs in spread(64, u32::MAX.into()),
        mss in any::mss(),
        lane in prop::sample::select(&[Lane::Sparse, Lane::Bulk][..]),
    ) {
        let mut terms = contract(rate / 2, 0).terms();
        (terms.eir, terms.ebs) = (rate, Bytes(ebs));
        let contract = Contract::new(terms).unwrap();
        let allowance = Allowance {
            rate,
            bucket: Bytes(bucket),
            ..Controller::new(contract).allowance()
        };
        let demand = Demand { payload: ENDLESS, mss, headers: Bytes(52), lane };
        let burst = Bucket::new(allowance, &contract).burst(&demand, 1);
        let size = Demand { payload: burst.payload, ..demand }.framed(allowance.overhead);
        let (depth, frame) = (Bytes(bucket.min(ebs)), mss + FRAMING);
        assert!(frame <= size && size <= frame.max(depth / 2));
        assert!(size + rate.bytes_in(burst.tolerance - Nanos(2)) <= frame.max(depth));
    }

    #[test]
    fn the_first_window_covers_the_cir_at_any_rate_and_rtt(
        contract in any::contract(),
        rtt in any::rtt(),
        mss in any::mss(),
    ) {
        let mut line = Line::default();
        let aggregate = line.aggregate(contract);
        line.connect(&aggregate, None);
        let it = &line.connections[0];
        let mut sender = it.sender.with_rtt(rtt);
        sender.mss = mss;
        let bytes = u128::from(contract.cir().0) * u128::from(rtt.0) / 8_000_000_000;
        let wanted = bytes as u64 / (mss + FRAMING).0;
        let member = Member::new(&sender, &it.shapers);
        let info = member.info(&sender, &it.shapers);
        assert_eq!([info.clamps.floor.0, info.window.0], [wanted.max(1); 2]);
        assert!((wanted + 1..3 * wanted + 5000).contains(&member.window(&sender).0));
    }
}

fn line_of_100m(bulk: u64) -> (Line, crate::estp_line::Aggregate) {
    let mut line = Line::default();
    let aggregate = line.aggregate(contract(Rate::mbit(100), 64_000));
    line.bulk(bulk, &aggregate, None);
    (line, aggregate)
}

#[test]
fn a_request_passes_a_thousand_bulk_connections() {
    let (mut line, aggregate) = line_of_100m(1000);
    let thin = line.connect(&aggregate, None);
    let times = (0..200).map(|count| SECOND + Nanos::micros(10_007) * count);
    times
        .clone()
        .for_each(|at| line.write(at, thin, Bytes(1000)));
    line.run(SECOND * 4);
    let sent = line.departures.iter().filter(|it| it.connection == thin);
    assert!(sent.map(|it| it.time).eq(times));
}

#[test]
fn thin_connections_leave_half_to_a_bulk_one() {
    let (mut line, aggregate) = line_of_100m(1);
    for number in 0..2000 {
        let thin = line.connect(&aggregate, None);
        for count in 0..20 {
            line.write(
                Nanos::micros(100_000 * count + 50 * number),
                thin,
                Bytes(1000),
            );
        }
    }
    line.run(SECOND * 2);
    line.assert_conforms(contract(Rate::mbit(100), 64_000), |_| true);
    assert_near(line.mbit(SECOND, |it| it == 0), 50.0, 0.05);
}

#[test]
fn connections_that_never_answer_hold_nobody_up() {
    let (mut line, aggregate) = line_of_100m(500);
    line.run(SECOND);
    (line.connections[1..].iter_mut()).for_each(|it| it.is_dead = true);
    line.run(SECOND + SECOND / 2);
    assert_near(line.mbit(SECOND, |it| it == 0), 100.0, 0.01);
    assert_eq!(aggregate.borrow().clock.waiting(), 1);
}

#[test]
fn a_new_rate_acts_on_the_next_burst() {
    let mut line = Line::default();
    let aggregate = line.aggregate(contract(Rate(128_000), 64_000));
    line.bulk(100, &aggregate, None);
    line.run(SECOND);
    (aggregate.borrow_mut()).retune(START + SECOND, contract(Rate::mbit(100), 64_000));
    line.run(SECOND + SECOND / 10);
    assert_near(line.mbit(SECOND, |_| true), 100.0, 0.05);
}

#[test]
fn a_thousand_spokes_share_their_hub_whatever_their_connections() {
    let mut line = Line::default();
    let hub = line.aggregate(contract(Rate::mbit(100), 64_000));
    for count in (0..1000).map(|spoke| if spoke == 0 { 50 } else { 1 }) {
        let spoke = line.aggregate(contract(Rate::mbit(40), 64_000));
        line.bulk(count, &spoke, Some(&hub));
    }
    line.run(SECOND * 10);
    assert_near(line.mbit(SECOND, |_| true), 100.0, 0.01);
    assert_near(line.mbit(SECOND, |it| it < 50), 0.1, 0.15);
}

#[test]
fn savings_are_spent_and_earned_again_unless_they_were_lost() {
    let mut line = Line::default();
    let aggregate = line.aggregate(contract(Rate::mbit(50), 20_000_000));
    let only = line.connect(&aggregate, None);
    let mut transfer = |at: u64, lost: u32| {
        line.write(SECOND * at, only, Bytes(10_000_000));
        line.run(SECOND * at + Nanos::millis(30));
        line.connections[only].sender.totals.lost.0 += lost;
        line.run(SECOND * (at + 4));
        (line.departures.last().unwrap().time - SECOND * at).0 / 1_000_000
    };
    // 10 MB take 1,680 ms at the CIR, and a 32nd of that at the peak rate.
    let millis = [(0, 0), (5, 0), (10, 1), (15, 0), (80, 0)].map(|(at, lost)| transfer(at, lost));
    assert!([0, 1, 4].iter().all(|it| millis[*it] < 53), "{millis:?}");
    assert!(millis[2] > 500 && millis[3] > 1670, "{millis:?}");
}

#[test]
fn the_feedback_delay_is_that_of_most_bytes_and_bounded() {
    let delay = |slow_bytes| {
        let mut inbox = Inbox::default();
        for (bytes, millis) in [(100_000, 20), (slow_bytes, 900_000)] {
            inbox.add(
                &Report {
                    bytes: Bytes(bytes),
                    feedback_delay: Nanos::millis(millis),
                    ..Report::default()
                },
                Bytes(1500),
            );
        }
        inbox.take().feedback_delay
    };
    assert_eq!(
        [delay(10_000), delay(50_000)],
        [Nanos::millis(20), SECOND * 2]
    );
}

fn report(sent: u64, lost: u64, packet: u64) -> Report {
    Report {
        bytes: Bytes(sent * packet),
        sent: Segments(sent),
        retransmitted: Segments(lost),
        lost: Segments(lost),
        ..Report::default()
    }
}

#[test]
fn tiny_segments_count_by_their_size() {
    let mut inbox = Inbox::default();
    let mut sum = |reports: &[(u64, u64, u64)]| {
        for &(sent, lost, packet) in reports {
            inbox.add(&report(sent, lost, packet), Bytes(packet));
        }
        let sum = inbox.take();
        (sum.sent.0, sum.lost.0)
    };
    assert_eq!(sum(&[(10, 1, 1280), (1000, 15, 150)]), (110, 2));
    assert_eq!(sum(&[(10, 5, 150)]), (1, 1));
}

#[test]
fn an_outlier_loses_heavily_and_far_more_than_the_others() {
    let mut all = Tally::default();
    let mut comparison = Comparison::new(all);
    // Its losses are those of 200 segments.
    let mut judge = |lost, others| {
        let own = report(200, lost, 1500);
        comparison.add(&own);
        all.add_unless_small(&own);
        all.add_unless_small(&others);
        comparison.update(all);
        comparison.is_outlier()
    };
    let clean = report(200, 0, 1500);
    assert!(!judge(18, clean), "a line may lose 9 %");
    assert!(!judge(60, report(200, 20, 1500)), "the others lose too");
    assert!(!judge(60, report(10, 0, 1500)), "the others hardly send");
    assert!(!judge(60, report(200, 0, 150)), "small packets pass anyway");
    assert!(judge(60, report(200, 10, 1500)));
    assert!(judge(12, clean));
    assert!(!judge(8, clean));
}
