//! Rates and limits, from two looks at the kernel's counters.

mod flow;

pub use flow::{Flow, Limit};

use crate::contract::searchable;
use crate::kernel::module::{Line, Module};
use crate::kernel::sockets::{self, Socket};
use anyhow::{ensure, Result};
use estp_protocol::search::{self, Entry};
use estp_units::Span;
use std::collections::HashMap;
use std::time::Instant;

/// A line that sends this share of what it is allowed is full.
const FULL: f64 = 0.98;
/// Bytes are counted burst by burst, so an interval may miss this many, or this many seconds' worth.
const UNCOUNTED_BYTES: f64 = 4.0 * 1518.0;
const UNCOUNTED_SECONDS: f64 = 0.002;

#[derive(clap::Args)]
pub struct Interval {
    /// Measure rates over this long
    #[arg(long, value_name = "TIME", default_value = "1s")]
    interval: Span,
}

/// The counters at one moment.
pub struct Look {
    at: Instant,
    lines: Vec<Line>,
    /// If they were asked for.
    sockets: Option<Vec<Socket>>,
}

impl Look {
    pub fn at_lines(module: &Module) -> Result<Self> {
        Ok(Self {
            at: Instant::now(),
            lines: module.lines()?,
            sockets: None,
        })
    }

    pub fn at_all(module: &Module) -> Result<Self> {
        Ok(Self {
            sockets: Some(sockets::list()?),
            ..Self::at_lines(module)?
        })
    }

    /// Waits for the end of `interval`, looks again, and returns what happened in between.
    pub fn advance(&mut self, module: &Module, interval: &Interval) -> Result<Measured> {
        let allowed = Span::from_millis(10)..=Span::from_secs(3600);
        let span = interval.interval;
        ensure!(
            allowed.contains(&span),
            "--interval is out of range: give 10ms to 1h"
        );
        std::thread::sleep(span.duration().saturating_sub(self.at.elapsed()));
        let now = match self.sockets {
            Some(_) => Self::at_all(module)?,
            None => Self::at_lines(module)?,
        };
        let measured = Measured::between(self, &now);
        *self = now;
        Ok(measured)
    }
}

pub struct Measured {
    pub lines: Vec<Entry<Usage>>,
    pub flows: Vec<Flow>,
}

/// A line, and what it did in the interval.
#[derive(Clone, Copy)]
pub struct Usage {
    pub line: Line,
    /// In bit/s of frames.
    pub rate: f64,
    pub retransmitted: f64,
    pub is_full: bool,
}

fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(part).max(1) as f64
}

impl Measured {
    fn between(before: &Look, now: &Look) -> Self {
        let seconds = (now.at - before.at).as_secs_f64();
        let earlier: HashMap<_, _> = before.lines.iter().map(|it| (it.prefix, it)).collect();
        let lines = searchable(now.lines.iter().map(|line| {
            let earlier = earlier.get(&line.prefix).copied();
            (line.prefix, Usage::new(earlier, line, seconds))
        }));
        let earlier = before.sockets.iter().flatten();
        let earlier: HashMap<_, _> = earlier.map(|it| (it.cookie, it)).collect();
        let flows = now.sockets.iter().flatten().map(|socket| {
            let line = search::governing(&lines, socket.peer.ip(), socket.is_loopback());
            let earlier = earlier.get(&socket.cookie).copied();
            Flow::new(earlier, socket, line.map(|it| it.value), seconds)
        });
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|flow| (flow.socket.peer, flow.socket.local));
        Self { lines, flows }
    }
}

impl Usage {
    fn new(before: Option<&Line>, line: &Line, seconds: f64) -> Self {
        // Counters that went back are those of a contract that was removed and set again.
        let before = before.filter(|before| before.bytes <= line.bytes);
        let gained = |of: fn(&Line) -> u64| of(line).saturating_sub(before.map_or(0, of));
        let rate = 8.0 * gained(|it| it.bytes) as f64 / seconds;
        let allowed = line.allowed.min(before.unwrap_or(line).allowed) as f64;
        let uncounted = (8.0 * UNCOUNTED_BYTES + allowed * UNCOUNTED_SECONDS) / seconds;
        Self {
            line: *line,
            rate,
            retransmitted: share(gained(|it| it.retransmitted), gained(|it| it.sent)),
            is_full: rate > 0.0 && rate + uncounted >= FULL * allowed,
        }
    }
}
