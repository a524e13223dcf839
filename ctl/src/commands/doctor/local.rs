//! Whether a wide contract holds traffic that never crosses its line.

use super::finding::{Finding, Level};
use super::subject::Subject;
use crate::routing::Routing;
use anyhow::Result;
use estp_protocol::prefix::Prefix;
use std::collections::HashSet;

/// In microseconds. An Ethernet service may put the far site on a local network too, but further.
const NEARBY: u32 = 2000;

pub fn check(subjects: &[Subject], routing: &mut Routing) -> Result<Vec<Finding>> {
    let (mut findings, mut seen) = (Vec::new(), HashSet::new());
    for subject in subjects {
        let sockets = subject.members().map(|flow| &flow.socket);
        for socket in sockets.filter(|it| it.min_rtt.is_some_and(|rtt| rtt < NEARBY)) {
            let Some(network) = routing.attached_network(socket.peer.ip())? else {
                continue;
            };
            let peer = Prefix::host(socket.peer.ip());
            let matched = subject.spec.prefixes.iter().rfind(|it| it.contains(&peer));
            let is_meant = matched.is_some_and(|it| network.prefix.contains(it));
            if is_meant || !seen.insert(network.prefix) {
                continue;
            }
            let cause = format!(
                "traffic to {} is held to this contract, though {} is a local network, on {}",
                socket.peer.ip(),
                network.prefix,
                network.device
            );
            let cure =
                "Unless it does cross the carrier's line, run this as root, with --save to keep it";
            let is_certain = matched.is_some() && network.is_apart_from_gateways;
            let finding = Finding::problem("local", cause, cure).of(subject.spec.key());
            let finding = finding.at(if is_certain {
                Level::Problem
            } else {
                Level::Note
            });
            findings.push(finding.by([format!("estpctl contract set {} none", network.prefix)]));
        }
    }
    Ok(findings)
}
