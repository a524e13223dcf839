//! What the listener answers, apart from its socket.
//!
//! No answer is longer than the datagram that caused it, and nothing is kept for a sender until it
//! has shown, by returning a cookie, that it receives at the address that it claims.

use super::packet::{Body, Group, Packet, PAGE_GROUPS};
use super::TIME_LIMIT;
use estp_units::Rate;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::Duration;

/// A prober that was interrupted frees the listener after this long a silence.
const PATIENCE: Duration = Duration::from_secs(8);

/// A datagram and the circumstances of its arrival.
pub struct Arrival<'a> {
    pub datagram: &'a [u8],
    pub from: SocketAddr,
    /// On any clock that runs steadily.
    pub time: Duration,
    /// How many datagrams the socket has dropped for want of room.
    pub overruns: u32,
}

pub struct Responder {
    max_rate: Rate,
    cookie_key: RandomState,
    session: Option<Session>,
}

struct Session {
    peer: SocketAddr,
    cookie: u64,
    started: Duration,
    last_heard: Duration,
    overruns_before: u32,
    train: u16,
    /// For each packet of the latest train, one more than its arrival in nanoseconds, or zero.
    arrivals: Vec<u64>,
}

impl Responder {
    pub fn new(max_rate: Rate) -> Self {
        Self {
            max_rate,
            cookie_key: RandomState::new(),
            session: None,
        }
    }

    /// Who is probing now.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.session.as_ref().map(|session| session.peer)
    }

    /// Takes a datagram in, and returns the answer to it, if any.
    pub fn answer(&mut self, arrival: &Arrival) -> Option<Vec<u8>> {
        let answer = self.handle(Packet::decode(arrival.datagram)?, arrival)?;
        Some(answer.encode(0)).filter(|answer| answer.len() <= arrival.datagram.len())
    }

    /// Ends a probe that has had its time, or has fallen silent. `now` is on the arrivals' clock.
    pub fn expire(&mut self, now: Duration) {
        self.session.take_if(|session| {
            now.abs_diff(session.started) > TIME_LIMIT
                || now.abs_diff(session.last_heard) > PATIENCE
        });
    }

    fn handle(&mut self, packet: Packet, arrival: &Arrival) -> Option<Packet> {
        self.expire(arrival.time);
        let Packet { mut cookie, body } = packet;
        let body = match body {
            Body::Hello => {
                cookie = self.cookie(arrival, 0);
                Body::Cookie
            }
            Body::Start(rate) => self.start(cookie, rate, arrival)?,
            body => {
                let session = self.session.as_mut()?;
                if (session.peer, session.cookie) != (arrival.from, cookie) {
                    return None;
                }
                if body == Body::Bye {
                    self.session = None;
                    return Some(Packet { cookie, body });
                }
                session.handle(body, arrival)?
            }
        };
        Some(Packet { cookie, body })
    }

    /// The cookie that the sender was given `age` periods ago.
    fn cookie(&self, arrival: &Arrival, age: u64) -> u64 {
        let period = arrival.time.as_secs() / TIME_LIMIT.as_secs();
        self.cookie_key
            .hash_one((arrival.from, period.wrapping_sub(age)))
    }

    fn start(&mut self, cookie: u64, rate: Rate, arrival: &Arrival) -> Option<Body> {
        if !(0..2).any(|age| cookie == self.cookie(arrival, age)) {
            return None;
        }
        let session = self.session.get_or_insert_with(|| Session {
            peer: arrival.from,
            cookie,
            started: arrival.time,
            last_heard: arrival.time,
            overruns_before: arrival.overruns,
            train: 0,
            arrivals: Vec::new(),
        });
        Some(if session.peer == arrival.from {
            Body::Agreed(rate.min(self.max_rate))
        } else {
            Body::Busy
        })
    }
}

impl Session {
    fn handle(&mut self, body: Body, arrival: &Arrival) -> Option<Body> {
        self.last_heard = arrival.time;
        match body {
            Body::Data { train, index } if self.follow(train) => {
                let index = index as usize;
                if index >= self.arrivals.len() {
                    self.arrivals.resize(index + 1, 0);
                }
                if self.arrivals[index] == 0 {
                    let since_start = arrival.time.saturating_sub(self.started);
                    self.arrivals[index] = since_start.as_nanos() as u64 + 1;
                }
                None
            }
            Body::Fetch {
                train,
                stride,
                first,
            } if self.follow(train) => Some(Body::Page {
                train,
                first,
                overruns: arrival.overruns.wrapping_sub(self.overruns_before),
                groups: self.groups(first as usize, stride.into()),
            }),
            _ => None,
        }
    }

    /// Moves on to `train` if it is a new one, and tells whether it is the latest.
    fn follow(&mut self, train: u16) -> bool {
        if train > self.train {
            self.train = train;
            self.arrivals.clear();
        }
        train == self.train
    }

    fn groups(&self, first: usize, stride: usize) -> Vec<Group> {
        let mut groups = vec![Group::default(); PAGE_GROUPS];
        let arrivals = self.arrivals.get(first..).unwrap_or_default();
        for (group, arrivals) in groups.iter_mut().zip(arrivals.chunks(stride)) {
            for (bit, &nanos) in arrivals.iter().enumerate().rev() {
                if nanos != 0 {
                    group.arrived |= 1 << bit;
                    group.nanos = nanos;
                }
            }
        }
        groups
    }
}
