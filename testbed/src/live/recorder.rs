//! Turns readings of one sender into samples, loss events and counters.
//!
//! A recovery lasts at least a round trip, so readings that are closer together see each one.

use super::Reading;
use crate::results::{Counters, LossEvent, Sample};

/// Their `window` is the law's now. That of the others is cwnd before the last decrease.
const PACED: [&str; 2] = ["estp", "estp_rap"];

#[derive(Default)]
pub struct Recorder {
    flow: u32,
    paced: bool,
    pub last: Reading,
    pub totals: Counters,
    pub losses: Vec<LossEvent>,
    /// The latest recovery is over once this much has been acknowledged.
    recovery_point: u64,
    /// Whether the latest loss event still waits for its `after`.
    open: bool,
    delivered_at_last_loss: Option<u32>,
}

impl Recorder {
    pub fn new(flow: u32, algorithm: &str) -> Self {
        Self {
            flow,
            paced: PACED.contains(&algorithm),
            ..Self::default()
        }
    }

    /// `watched` says that readings are close enough together to tell loss events.
    pub fn record(&mut self, now: Reading, watched: bool) {
        self.totals = Counters {
            delivered_bytes: self.totals.delivered_bytes.max(now.bytes_delivered()),
            sent_bytes: now.tcp.tcpi_bytes_sent,
            retransmitted_bytes: now.tcp.tcpi_bytes_retrans,
        };
        if watched && self.last.tcp.tcpi_snd_cwnd > 0 {
            self.watch(&now);
        }
        self.last = now;
    }

    /// An ACK-clocked algorithm decreases only when the stack enters a recovery.
    pub fn may_have_decreased(&self, now: &Reading) -> bool {
        self.paced || now.is_recovering() || now.ssthresh() != self.last.ssthresh()
    }

    pub fn sample(&self) -> Sample {
        let Reading {
            time_s,
            tcp,
            module,
        } = self.last;
        let known = |value: u32| Some(value).filter(|value| *value > 0);
        Sample {
            flow: self.flow,
            time_s,
            delivered_bytes: self.totals.delivered_bytes,
            retransmitted_bytes: self.totals.retransmitted_bytes,
            rtt_s: known(tcp.tcpi_rtt).map(|micros| f64::from(micros) / 1e6),
            cwnd: tcp.tcpi_snd_cwnd,
            ssthresh: self.last.ssthresh(),
            window: self.law_window(&self.last),
            cwnd_min: module.and_then(|module| known(module.cwnd_min)),
            cwnd_max: module.and_then(|module| known(module.cwnd_max)),
            alpha: module.and_then(|module| known(module.alpha)),
            mode: module.map(|module| module.mode),
        }
    }

    fn law_window(&self, reading: &Reading) -> Option<u32> {
        let window = reading.module.map(|module| module.window);
        window.filter(|window| self.paced && *window > 0)
    }

    fn watch(&mut self, now: &Reading) {
        let last = self.last;
        // Repeated timeouts of one segment count once.
        let timeout = now.tcp.tcpi_total_rto_recoveries != last.tcp.tcpi_total_rto_recoveries;
        let decreased = match (last.module, now.module) {
            (Some(last), Some(now)) => last.decreases != now.decreases,
            _ => self.began_recovery(now),
        };
        let window = self.law_window(now);
        if decreased || timeout {
            let module = now.module.filter(|_| decreased);
            let told = module
                .map(|it| it.window)
                .filter(|it| !self.paced && *it > 0);
            // A recovery that ended since the last reading left the window at its target.
            let ended = self.open && !timeout && now.ssthresh() != last.ssthresh();
            let previous = self.losses.last().filter(|loss| ended && !loss.timeout);
            let seen = previous.map_or(last.tcp.tcpi_snd_cwnd, |loss| loss.target);
            let delivered = now.tcp.tcpi_delivered;
            let counted = (self.delivered_at_last_loss.replace(delivered))
                .map(|earlier| delivered.wrapping_sub(earlier));
            self.losses.push(LossEvent {
                flow: self.flow,
                time_s: now.time_s,
                before: told.or(self.law_window(&last)).unwrap_or(seen),
                target: window.or(now.ssthresh()).unwrap_or(now.tcp.tcpi_snd_cwnd),
                after: None,
                alpha: module.map(|it| it.alpha).filter(|it| *it > 0).or(counted),
                index: module.map(|it| it.index),
                cwnd_min: module.map(|it| it.cwnd_min).filter(|it| *it > 0),
                timeout,
            });
            self.recovery_point = now.bytes_new();
            self.open = true;
        }
        if let Some(loss) = self
            .losses
            .last_mut()
            .filter(|_| self.open && !now.is_recovering())
        {
            loss.after = Some(window.unwrap_or(now.tcp.tcpi_snd_cwnd));
            self.open = false;
        }
    }

    /// For the kernel's own algorithms, which keep no count.
    fn began_recovery(&self, now: &Reading) -> bool {
        let last = &self.last;
        let resent = now.tcp.tcpi_bytes_retrans > last.tcp.tcpi_bytes_retrans;
        let lower = |ssthresh| last.ssthresh().is_none_or(|earlier| ssthresh < earlier);
        match (last.is_recovering(), now.is_recovering()) {
            (false, true) => true,
            // One recovery ended and the next began between the readings.
            (true, true) => {
                now.ssthresh() != last.ssthresh() || now.bytes_acked() > self.recovery_point
            }
            // All of one lay between them. Slow start can set ssthresh too, but resends nothing.
            (false, false) => resent && now.ssthresh().is_some_and(lower),
            (true, false) => false,
        }
    }
}
