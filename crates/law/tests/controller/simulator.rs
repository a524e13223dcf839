// SPDX-License-Identifier: GPL-2.0

//! Hosts behind a policer and a queue, frame by frame. Rates are in Mbit/s and times in seconds.

use estp_law::estp::controller::{Controller, OperatingPoint, Report};
use estp_law::terms::{Contract, Terms};
use estp_law::units::{Bytes, Nanos, Rate, Segments};
use std::collections::VecDeque;

const FRAME: f64 = 1518.0;
const PORT: f64 = 1000.0;

fn time_for(bytes: f64, mbit: f64) -> f64 {
    bytes * 8e-6 / mbit
}

fn nanos(seconds: f64) -> Nanos {
    Nanos((seconds * 1e9) as u64)
}

/// A token bucket, then a FIFO, then random loss.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub policer: f64,
    pub bucket: f64,
    pub link: f64,
    /// The longest wait in the FIFO.
    pub queue: f64,
    pub loss: f64,
}

impl Path {
    pub fn policed(policer: f64, bucket: f64) -> Self {
        Self {
            policer,
            bucket,
            link: 1e5,
            queue: 1.0,
            loss: 0.0,
        }
    }

    pub fn queued(link: f64, queue: f64) -> Self {
        Self {
            link,
            queue,
            ..Self::policed(1e5, 1e9)
        }
    }
}

/// What sets a host's rate.
#[derive(Clone, Copy, Debug)]
pub enum Sender {
    Estp(Contract),
    Reno,
    Udp(f64),
}

/// An `estp` host. With neither a CIR nor a ceiling it is `cir auto`, and a CBS of 0 is unknown.
pub fn estp(cir: f64, ceiling: f64, cbs: f64) -> Sender {
    let terms = Terms {
        cir: Rate((cir * 1e6) as u64),
        eir: Rate((ceiling * 1e6) as u64),
        is_auto: cir + ceiling == 0.0,
        cbs: Bytes(cbs as u64),
        overhead: Bytes(18),
        mss: Bytes(1460),
        ..Terms::default()
    };
    Sender::Estp(Contract::new(terms).unwrap())
}

struct Host {
    sender: Sender,
    controller: Option<Controller>,
    rtt: f64,
    srtt: f64,
    next_frame: f64,
    next_burst: f64,
    left_of_burst: u64,
    /// When each frame's fate is known, and its queueing delay if it arrived.
    in_flight: VecDeque<(f64, Option<f64>)>,
    report: Report,
    /// Reno stands in for the fallback too.
    cwnd: f64,
    ssthresh: f64,
    recovery_ends: f64,
    sent: f64,
    passed: f64,
}

impl Host {
    fn take_acks(&mut self, now: f64) {
        while let Some(&(_, fate)) = self.in_flight.front().filter(|it| it.0 <= now) {
            self.in_flight.pop_front();
            let Some(queue) = fate else {
                self.report.lost += Segments(1);
                if now >= self.recovery_ends {
                    self.cwnd = (self.cwnd / 2.0).max(2.0);
                    (self.ssthresh, self.recovery_ends) = (self.cwnd, now + self.srtt);
                }
                continue;
            };
            self.report.delivered += Segments(1);
            self.report.queue = self.report.queue.into_iter().chain([nanos(queue)]).min();
            self.srtt += (self.rtt + queue - self.srtt) / 8.0;
            self.cwnd += if self.cwnd < self.ssthresh {
                1.0
            } else {
                1.0 / self.cwnd
            };
            self.cwnd = self.cwnd.min(2.0 * self.in_flight.len() as f64 + 10.0);
        }
    }

    /// Returns the frames to send now, and plans the next burst.
    fn start_burst(&mut self, now: f64, trips: &mut Vec<String>) -> u64 {
        self.take_acks(now);
        let by_window = FRAME * 8e-6 * self.cwnd / self.srtt * 1.5;
        let (rate, bucket, has_window) = match (&mut self.controller, self.sender) {
            (Some(controller), _) => {
                if nanos(now) >= controller.next_run() {
                    let trip = controller.run(nanos(now), &std::mem::take(&mut self.report));
                    trips.extend(trip.map(|trip| trip.to_string()));
                    let (point, allowance) = (controller.operating_point(), controller.allowance());
                    assert!(point.floor <= point.rate && allowance.rate <= point.ceiling);
                }
                let allowance = controller.allowance();
                let rate = allowance.rate.0 as f64 / 1e6;
                match allowance.fallback {
                    true => (rate.min(by_window), 0.0, true),
                    false => (rate, allowance.bucket.0 as f64, false),
                }
            }
            (None, Sender::Udp(rate)) => (rate, 0.0, false),
            (None, _) => (by_window, 0.0, true),
        };
        let rate = rate.min(PORT);
        let frames = ((bucket / 2.0).min(rate * 250.0).min(65_536.0) / FRAME)
            .floor()
            .max(1.0);
        let gap = time_for(frames * FRAME, rate);
        self.next_burst = now + gap;
        self.report.feedback_delay = nanos(self.srtt + 2.0 * gap);
        match has_window && self.in_flight.len() as f64 >= self.cwnd {
            true => 0,
            false => frames as u64,
        }
    }
}

/// What a stretch of time came to.
#[derive(Debug)]
pub struct Outcome {
    /// What each host got through.
    pub rates: Vec<f64>,
    /// The share that each host lost, and that all lost together.
    pub losses: Vec<f64>,
    pub loss: f64,
    /// The mean wait in the FIFO.
    pub queue: f64,
}

impl Outcome {
    pub fn total(&self) -> f64 {
        self.rates.iter().sum()
    }

    pub fn jain(&self) -> f64 {
        let squares: f64 = self.rates.iter().map(|rate| rate * rate).sum();
        self.total().powi(2) / squares / self.rates.len() as f64
    }
}

pub struct Simulator {
    pub path: Path,
    /// What the breakers said when they tripped.
    pub trips: Vec<String>,
    hosts: Vec<Host>,
    random: fastrand::Rng,
    now: f64,
    tokens: f64,
    link_free: f64,
}

impl Simulator {
    pub fn new(path: Path, seed: u64) -> Self {
        Self {
            path,
            trips: Vec::new(),
            hosts: Vec::new(),
            random: fastrand::Rng::with_seed(seed),
            now: 10.0,
            tokens: path.bucket,
            link_free: 0.0,
        }
    }

    pub fn join(&mut self, sender: Sender, rtt: f64) -> &mut Self {
        let start = self.now + self.random.f64() * rtt;
        self.hosts.push(Host {
            sender,
            controller: match sender {
                Sender::Estp(contract) => Some(Controller::new(contract)),
                _ => None,
            },
            rtt,
            srtt: rtt,
            next_frame: start,
            next_burst: start,
            left_of_burst: 0,
            in_flight: VecDeque::new(),
            report: Report::default(),
            cwnd: 10.0,
            ssthresh: f64::MAX,
            recovery_ends: 0.0,
            sent: 0.0,
            passed: 0.0,
        });
        self
    }

    /// All hosts but the first leave.
    pub fn leave_one(&mut self) {
        self.hosts.truncate(1);
    }

    /// Where the first host stands.
    pub fn point(&self) -> OperatingPoint {
        self.hosts[0].controller.unwrap().operating_point()
    }

    /// Whether the first host has left its connections to the fallback.
    pub fn is_in_fallback(&self) -> bool {
        self.hosts[0].controller.unwrap().allowance().fallback
    }

    pub fn run(&mut self, seconds: f64) -> Outcome {
        let (end, mut waited) = (self.now + seconds, 0.0);
        for host in &mut self.hosts {
            (host.sent, host.passed) = (0.0, 0.0);
        }
        while self.now < end {
            let path = self.path;
            let hosts = self.hosts.iter_mut();
            let host = hosts
                .min_by(|a, b| a.next_frame.total_cmp(&b.next_frame))
                .unwrap();
            let now = host.next_frame;
            self.tokens = path
                .bucket
                .min(self.tokens + (now - self.now) * path.policer * 125e3);
            self.now = now;
            if host.left_of_burst == 0 {
                host.left_of_burst = host.start_burst(now, &mut self.trips);
            }
            if host.left_of_burst > 0 {
                host.left_of_burst -= 1;
                let wait = (self.link_free - now).max(0.0);
                let conforms = self.tokens >= FRAME;
                self.tokens -= if conforms { FRAME } else { 0.0 };
                let is_queued = conforms && wait <= path.queue;
                if is_queued {
                    self.link_free = now + wait + time_for(FRAME, path.link);
                }
                let arrives = is_queued && self.random.f64() >= path.loss;
                host.in_flight
                    .push_back((now + wait + host.rtt, arrives.then_some(wait)));
                host.report.bytes += Bytes(FRAME as u64);
                host.report.sent += Segments(1);
                host.sent += 1.0;
                if arrives {
                    host.passed += 1.0;
                    waited += wait;
                }
            }
            host.next_frame = match host.left_of_burst {
                0 => host.next_burst.max(now),
                _ => now + time_for(FRAME, PORT),
            };
        }
        let sum = |of: fn(&Host) -> f64| self.hosts.iter().map(of).sum::<f64>();
        let each = |of: &dyn Fn(&Host) -> f64| self.hosts.iter().map(of).collect();
        Outcome {
            rates: each(&|host| host.passed * FRAME * 8e-6 / seconds),
            losses: each(&|host| 1.0 - host.passed / host.sent),
            loss: 1.0 - sum(|host| host.passed) / sum(|host| host.sent),
            queue: waited / sum(|host| host.passed),
        }
    }
}
