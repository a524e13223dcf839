// SPDX-License-Identifier: GPL-2.0

//! Plays the stack and the timers for connections under contracts, on a path that loses nothing.

use crate::contract::terms;
use crate::sender::Sender;
use estp_law::estp::member::{Member, Verdict};
use estp_law::estp::quantum::Shapers;
use estp_law::estp::queue::{Entries, Entry, Key};
use estp_law::estp::shaper::{Shaper, SharedShaper};
use estp_law::units::{Bytes, Nanos, Rate, Segments};
use estp_law::Contract;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// The IP and TCP headers of a [`Sender`], and the carrier's overhead.
pub const FRAMING: Bytes = Bytes(52 + 18);
pub const START: Nanos = Nanos::secs(1000);
pub const ENDLESS: Bytes = Bytes(1 << 50);

pub fn contract(cir: Rate, cbs: u64) -> Contract {
    let mut terms = terms(0, 0);
    (terms.cir, terms.cbs) = (cir, Bytes(cbs));
    Contract::new(terms).unwrap()
}

/// A waker is the number of its connection.
#[derive(Default)]
pub struct Store(Vec<Option<Entry<usize>>>);

impl Entries for Store {
    type Waker = usize;

    fn insert(&mut self, entry: Entry<usize>) -> Option<Key> {
        self.0.push(Some(entry));
        Some(self.0.len() as Key - 1)
    }

    fn remove(&mut self, key: Key) -> Option<Entry<usize>> {
        self.0[key as usize].take()
    }

    fn get(&mut self, key: Key) -> Option<&mut Entry<usize>> {
        self.0[key as usize].as_mut()
    }
}

pub type Aggregate = Rc<RefCell<Shaper<Store>>>;

pub struct Membership(Aggregate, Key);

impl SharedShaper for Membership {
    type Entries = Store;

    fn with<R>(&self, action: impl FnOnce(&mut Shaper<Store>, Key) -> R) -> R {
        action(&mut self.0.borrow_mut(), self.1)
    }
}

pub struct Connection {
    pub sender: Sender,
    pub member: Member,
    pub shapers: Shapers<Membership>,
    /// It answers no call, like a socket that was reset.
    pub is_dead: bool,
}

#[derive(Clone, Copy)]
pub struct Departure {
    pub time: Nanos,
    pub connection: usize,
    pub bytes: Bytes,
}

#[derive(Default)]
pub struct Line {
    pub connections: Vec<Connection>,
    pub departures: Vec<Departure>,
    /// Since [`START`].
    pub elapsed: Nanos,
    aggregates: Vec<Aggregate>,
    /// When a connection writes how much, or with nothing only looks again.
    agenda: BTreeSet<(Nanos, usize, Bytes)>,
}

impl Line {
    pub fn aggregate(&mut self, contract: Contract) -> Aggregate {
        let aggregate = Rc::new(RefCell::new(Shaper::new(contract, Store::default())));
        self.aggregates.push(aggregate.clone());
        aggregate
    }

    /// Returns the connection's number.
    pub fn connect(&mut self, own: &Aggregate, outer: Option<&Aggregate>) -> usize {
        let number = self.connections.len();
        let join =
            |it: &Aggregate| Membership(it.clone(), it.borrow_mut().clock.join(number).unwrap());
        let shapers = Shapers {
            own: join(own),
            outer: outer.map(join),
        };
        let mut sender = Sender::avoiding(1 << 30).with_rtt(Nanos::millis(20));
        sender.in_flight = Segments::ZERO;
        self.connections.push(Connection {
            member: Member::new(&sender, &shapers),
            sender,
            shapers,
            is_dead: false,
        });
        number
    }

    pub fn write(&mut self, at: Nanos, connection: usize, bytes: Bytes) {
        self.agenda.insert((at, connection, bytes));
    }

    /// Adds `count` connections that always have data.
    pub fn bulk(&mut self, count: u64, own: &Aggregate, outer: Option<&Aggregate>) {
        for _ in 0..count {
            let connection = self.connect(own, outer);
            self.write(self.elapsed, connection, ENDLESS);
        }
    }

    /// Runs until `end`, or until nothing is left to do.
    pub fn run(&mut self, end: Nanos) {
        loop {
            let due =
                |it: &Aggregate| Some((it.borrow_mut().clock.next_call()? - START, it.clone()));
            let call = self.aggregates.iter().filter_map(due).min_by_key(|it| it.0);
            let write = self.agenda.first().map_or(Nanos::MAX, |it| it.0);
            let next = call.as_ref().map_or(write, |it| it.0.min(write));
            self.elapsed = next.within(self.elapsed, end);
            if next > end {
                return;
            }
            if let Some((_, aggregate)) = call.filter(|_| next < write) {
                let called = aggregate.borrow_mut().clock.call(START + self.elapsed);
                self.send(called.unwrap(), true);
            } else {
                let (_, connection, bytes) = self.agenda.pop_first().unwrap();
                self.connections[connection].sender.unsent += bytes;
                self.send(connection, false);
            }
        }
    }

    fn send(&mut self, number: usize, has_called: bool) {
        let it = &mut self.connections[number];
        if it.is_dead {
            return (it.shapers.own).with(|shaper, key| shaper.clock.pass_over(key));
        }
        let sender = &mut it.sender;
        sender.now = START + self.elapsed;
        let payload = match it.member.on_send(sender, &it.shapers, has_called) {
            Verdict::Idle | Verdict::Wait => return,
            Verdict::WaitUntil(time) => return self.write(time - START, number, Bytes::ZERO),
            Verdict::SendAll => sender.unsent,
            Verdict::Send(segments) => segments.bytes(sender.mss).min(sender.unsent),
        };
        let packets = payload.0.div_ceil(sender.mss.0);
        sender.unsent = sender.unsent - payload;
        let totals = &mut sender.totals;
        totals.payload += payload;
        for counter in [
            &mut totals.packets,
            &mut totals.segments,
            &mut sender.delivered,
        ] {
            counter.0 += packets as u32;
        }
        self.departures.push(Departure {
            time: self.elapsed,
            connection: number,
            bytes: payload + FRAMING * packets,
        });
    }

    /// The rate of the `chosen` connections since `from`, in Mbit/s.
    pub fn mbit(&self, from: Nanos, chosen: impl Fn(usize) -> bool) -> f64 {
        let counted =
            (self.departures.iter()).filter(|it| it.time >= from && chosen(it.connection));
        let bytes = counted.map(|it| it.bytes.0).sum();
        Rate::of(Bytes(bytes), self.elapsed - from).0 as f64 / 1e6
    }

    /// A policer with the terms of `contract` passes all that the `chosen` connections sent.
    pub fn assert_conforms(&self, contract: Contract, chosen: impl Fn(usize) -> bool) {
        // In bit·ns/s, so that nothing is rounded.
        let scaled = |bytes: Bytes| u128::from(bytes.0) * 8_000_000_000;
        let (mut level, mut last) = (0_u128, Nanos::ZERO);
        for departure in self.departures.iter().filter(|it| chosen(it.connection)) {
            let drained = u128::from(contract.cir().0) * u128::from((departure.time - last).0);
            level = level.saturating_sub(drained) + scaled(departure.bytes);
            last = departure.time;
            assert!(level <= scaled(contract.cbs().unwrap()), "at {last:?}");
        }
    }
}
