//! What each check looks at.

use crate::contract::Spec;
use crate::measure::{SocketUsage, Usage};

/// A contract, with the connections under it that have something to send.
pub struct Subject<'a> {
    pub spec: &'a Spec,
    pub usage: &'a Usage,
    pub flows: Vec<&'a SocketUsage>,
    /// Whether other contracts are within it.
    pub is_outer: bool,
    /// In seconds.
    pub rtt: Option<f64>,
}

impl Subject<'_> {
    /// Its sending connections that use `estp`.
    pub fn members(&self) -> impl Iterator<Item = &SocketUsage> {
        let flows = self.flows.iter().copied();
        flows.filter(|flow| flow.socket.algorithm == "estp")
    }
}
