// SPDX-License-Identifier: GPL-2.0

//! Many connections on one send clock, against the policer's bucket.

use crate::contract::terms;
use crate::random::{for_seeds, Random};
use crate::sender::Sender;
use estp_law::estp::clock::SharedClock;
use estp_law::estp::controller::{Allowance, Controller, OperatingPoint, Report};
use estp_law::estp::member::Member;
use estp_law::estp::pacer::Verdict;
use estp_law::units::{Bytes, Nanos, Rate, Segments, Share};
use estp_law::Contract;
use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A line whose controller never runs, so that it stays at its CIR.
struct Clock {
    controller: Controller,
    horizon: Cell<Nanos>,
    waiting: Cell<u64>,
}

impl Clock {
    fn new(contract: Contract) -> Self {
        Self {
            controller: Controller::new(contract),
            horizon: Cell::default(),
            waiting: Cell::default(),
        }
    }
}

impl SharedClock for Clock {
    fn allowance(&self) -> Allowance {
        self.controller.allowance()
    }

    fn operating_point(&self) -> OperatingPoint {
        self.controller.operating_point()
    }

    fn horizon(&self) -> Nanos {
        self.horizon.get()
    }

    fn reserve(&self, earliest: Nanos, length: Nanos) -> Nanos {
        let start = self.horizon().max(earliest);
        self.horizon.set(start + length);
        start
    }

    fn waiting(&self) -> u64 {
        self.waiting.get()
    }

    fn set_waiting(&self, waiting: bool) {
        let count = self.waiting();
        self.waiting
            .set(if waiting { count + 1 } else { count - 1 });
    }

    fn report(&self, _: Nanos, _: &Report) {}
}

/// The IP and TCP headers of a [`Sender`], and the carrier's overhead.
const FRAMING: Bytes = Bytes(52 + 18);
const START: Nanos = Nanos::secs(1000);

struct Departure {
    time: Nanos,
    flow: usize,
    bytes: Bytes,
}

/// From 1 Mbit/s to 400 Gbit/s, with a bucket from two frames up.
fn random_contract(random: &mut Random) -> Contract {
    let mut terms = terms(0, 0);
    (terms.cir, terms.cbs) = (random.rate(), Bytes(random.spread(2 * 1518, 10_000_000)));
    Contract::new(terms).unwrap()
}

/// Plays the stack for 3,000 bursts. A connection whose data has run out gets `write` more, later.
fn simulate(
    contract: Contract,
    flows: u64,
    random: &mut Random,
    write: impl Fn(&mut Random) -> Bytes,
) -> Vec<Departure> {
    let clock = Clock::new(contract);
    let mut sender = Sender::avoiding(1 << 30);
    (sender.now, sender.in_flight) = (START, Segments::ZERO);
    let mut all = vec![(Member::new(&sender, &clock), sender); flows as usize];
    let mut wakes: BinaryHeap<_> = (0..all.len())
        .map(|index| Reverse((START, index)))
        .collect();
    let mut departures = Vec::new();
    for _ in 0..1_000_000 {
        let Reverse((now, index)) = wakes.pop().unwrap();
        let (flow, sender) = &mut all[index];
        sender.now = now;
        let (segments, wake) = match flow.on_send(sender, &clock).verdict {
            Verdict::Idle => {
                sender.unsent = write(random);
                let pause = contract.cir().time_for(Bytes(random.spread(0, 1_000_000)));
                (Segments::ZERO, now + pause)
            }
            Verdict::Wait(due) => (Segments::ZERO, due),
            Verdict::Send(burst) => (burst.segments, now),
            Verdict::Continue(segments) => (segments, now),
        };
        wakes.push(Reverse((wake, index)));
        let payload = segments.bytes(sender.mss).min(sender.unsent);
        if payload > Bytes::ZERO {
            let packets = payload.0.div_ceil(sender.mss.0);
            sender.unsent = sender.unsent - payload;
            sender.totals.payload += payload;
            sender.totals.packets.0 += packets as u32;
            departures.push(Departure {
                time: now,
                flow: index,
                bytes: payload + FRAMING * packets,
            });
        }
        if departures.len() == 3000 {
            all.iter_mut()
                .for_each(|(flow, sender)| flow.leave(sender, &clock));
            assert_eq!(clock.waiting(), 0);
            return departures;
        }
    }
    panic!("the connections stalled");
}

fn assert_fits_the_bucket(contract: Contract, departures: &[Departure]) {
    // In bit·ns/s, so that nothing is rounded.
    let scaled = |bytes: Bytes| u128::from(bytes.0) * 8_000_000_000;
    let (mut level, mut last) = (0_u128, START);
    for (count, departure) in departures.iter().enumerate() {
        let drained = u128::from(contract.cir().0) * u128::from((departure.time - last).0);
        level = level.saturating_sub(drained) + scaled(departure.bytes);
        last = departure.time;
        assert!(
            level <= scaled(contract.cbs().unwrap()),
            "burst {count} of {contract}"
        );
    }
}

#[test]
fn bulk_connections_fit_the_bucket_and_share_all_of_the_rate() {
    for_seeds(100, |random| {
        let (contract, flows) = (random_contract(random), random.spread(1, 50));
        let departures = simulate(contract, flows, random, |_| Bytes(1 << 50));
        assert_fits_the_bucket(contract, &departures);

        let latest = &departures[departures.len() - 500..];
        let mut shares = vec![Bytes::ZERO; flows as usize];
        latest[1..]
            .iter()
            .for_each(|it| shares[it.flow] += it.bytes);
        let total = Bytes(shares.iter().map(|bytes| bytes.0).sum());
        let rate = Rate::of(total, latest[499].time - latest[0].time);
        // The clock counts whole nanoseconds, and at 400 Gbit/s a frame lasts 30.
        let least = if contract.cir() <= Rate::mbit(50_000) {
            99
        } else {
            96
        };
        assert!(
            rate >= contract.cir() * Share::percent(least),
            "{rate} of {contract}"
        );
        shares.sort();
        let burst = latest.iter().map(|it| it.bytes).max().unwrap();
        assert!(
            shares[shares.len() - 1] - shares[0] <= burst * 2,
            "{shares:?}"
        );
    });
}

#[test]
fn connections_that_write_any_amount_at_any_time_fit_the_bucket() {
    for_seeds(100, |random| {
        let (contract, flows) = (random_contract(random), random.spread(1, 1000));
        let write = |random: &mut Random| Bytes(random.spread(1, 300_000));
        assert_fits_the_bucket(contract, &simulate(contract, flows, random, write));
    });
}

#[test]
fn the_first_window_covers_the_cir_at_any_rate_and_rtt() {
    for_seeds(5000, |random| {
        let (contract, rtt) = (random.contract(), random.rtt());
        let mut sender = Sender::starting(10).with_rtt(rtt);
        sender.mss = random.mss();
        let frame = u128::from((sender.mss + FRAMING).0);
        let wanted =
            (u128::from(contract.cir().0) * u128::from(rtt.0) / 8_000_000_000 / frame) as u64;
        let clock = Clock::new(contract);
        let info = Member::new(&sender, &clock).info(&sender, &clock);
        assert_eq!([info.clamps.floor.0, info.window.0], [wanted.max(1); 2]);
        let window = Member::first_window(&sender, &clock, 0).0;
        assert!((wanted + 1..3 * wanted + 2000).contains(&window));
    });
}
