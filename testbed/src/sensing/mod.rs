//! From a sender's socket to its samples, its loss events and its counters.

pub mod recorder;
pub mod tcp_info;
