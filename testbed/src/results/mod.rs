//! What a finished run leaves on disk.
//!
//! A [`Run`] is small: the conditions and each flow's counters. Its [`Trace`] can be large, so it
//! is stored apart and read one run at a time. Nothing derived is stored; [`crate::report`] works
//! the metrics out, so old results gain from a newer report.
//!
//! Times are seconds since the run began, rates are bits a second, and windows are segments.

mod files;
mod line;
mod run;
mod store;
mod trace;

pub use files::{open, read_json_bytes, write_atomically};
pub use line::{
    Meter, StoredChange, StoredContract, StoredLeg, StoredLine, StoredLoss, StoredPolicer,
};
pub use run::{
    Clock, Counters, Flow, HostPair, Provenance, Run, Setting, StoredSender, StoredUdpStream,
    Swept, Window, FORMAT,
};
pub use store::{Store, MAX_RUNS};
pub use trace::{LossEvent, Sample, Trace};

/// A field that is at its default stays out of the JSON.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
