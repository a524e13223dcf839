//! The requests of one connection, and how long each waited for its answer.

use std::collections::VecDeque;

use estp_units::Span;

use crate::analysis::stats::percentile;
use crate::plan::Requests;
use crate::random::Random;

/// Requests keep to their times, answered or not, so a stall shows in all that it held up.
pub struct RequestLog {
    pub requests: Requests,
    random: Random,
    warmup: Span,
    unanswered: VecDeque<Span>,
    times_s: Vec<f64>,
}

impl RequestLog {
    pub fn new(requests: Requests, random: Random, warmup: Span) -> Self {
        Self {
            requests,
            random,
            warmup,
            unanswered: VecDeque::new(),
            times_s: Vec::new(),
        }
    }

    /// Tells when the next is due.
    pub fn sent(&mut self, now: Span) -> Span {
        self.unanswered.push_back(now);
        self.requests.arrivals.after(now, &mut self.random)
    }

    pub fn answered(&mut self, count: usize, now: Span) {
        let answered = self.unanswered.drain(..count.min(self.unanswered.len()));
        let counted = answered.filter(|sent| *sent >= self.warmup);
        (self.times_s).extend(counted.map(|sent| now.secs() - sent.secs()));
    }

    /// A request that is overdue at the end counts with its wait so far, or else a connection
    /// that hangs would look quick.
    pub fn times_s(&self, end: Span) -> Vec<f64> {
        let median = percentile(&mut self.times_s.clone(), 50).unwrap_or(0.0);
        let open = self.unanswered.iter().filter(|sent| **sent >= self.warmup);
        let waits = open.map(|sent| end.secs() - sent.secs());
        let overdue = waits.filter(|wait| *wait > median);
        self.times_s.iter().copied().chain(overdue).collect()
    }
}
