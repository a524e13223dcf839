//! What happened to each flow over time.

use serde::{Deserialize, Serialize};

/// The samples and loss events of all flows. Those of one flow are in order of time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trace {
    pub samples: Vec<Sample>,
    pub losses: Vec<LossEvent>,
}

/// A sender's state at one instant. What an algorithm doesn't have is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// An index into [`super::Run::flows`].
    pub flow: u32,
    pub time_s: f64,
    /// Since the flow began.
    pub delivered_bytes: u64,
    /// Since the flow began.
    pub retransmitted_bytes: u64,
    /// Smoothed; `None` before the first measurement.
    pub rtt_s: Option<f64>,
    pub cwnd: u32,
    /// `None` until slow start first ends.
    pub ssthresh: Option<u32>,
    /// The law's window W of a paced algorithm, whose `cwnd` holds headroom too.
    pub window: Option<u32>,
    pub cwnd_min: Option<u32>,
    pub cwnd_max: Option<u32>,
    pub alpha: Option<u32>,
    /// The `mode` of the module's per-socket information.
    pub mode: Option<u8>,
}

/// One decrease of the window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LossEvent {
    pub flow: u32,
    pub time_s: f64,
    /// The window just before the loss.
    pub before: u32,
    /// The window that the algorithm asked for: its new `ssthresh`, or a paced one's new W.
    pub target: u32,
    /// The window when recovery ended, if that was seen.
    pub after: Option<u32>,
    /// Segments delivered since the previous loss event.
    pub alpha: Option<u32>,
    /// The table entry that the module used.
    pub index: Option<u16>,
    pub cwnd_min: Option<u32>,
    /// The retransmission timer fired.
    pub timeout: bool,
}

impl Sample {
    /// The window that the algorithm's law governs.
    pub fn law_window(&self) -> u32 {
        self.window.unwrap_or(self.cwnd)
    }
}
