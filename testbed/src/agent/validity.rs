//! Whether the testbed itself spoiled a run: a drop or a limit that the scenario didn't ask for.

use anyhow::Result;
use serde::Deserialize;

use super::namespace::Namespace;
use super::network::{Network, Role};
use crate::plan::Plan;

/// Counters of `/proc/net/netstat` that must stay at zero.
const NEVER: [(&str, &str); 3] = [
    ("TCPMemoryPressures", "TCP ran short of memory"),
    ("TCPBacklogDrop", "a socket's backlog overflowed"),
    ("ListenDrops", "the receiver dropped a handshake"),
];
/// Those that a receive buffer of the scenario's own may raise.
const FULL_RECEIVER: [&str; 4] = ["RcvPruned", "OfoPruned", "TCPRcvQDrop", "TCPOFODrop"];

#[derive(Deserialize)]
struct QdiscDrops {
    kind: String,
    dev: String,
    drops: u64,
}

/// The reasons, if there are any. `limits` are those that the flows met.
pub fn check(plan: &Plan, network: &mut Network, limits: Vec<&str>) -> Result<Option<String>> {
    network.end_changes()?;
    let mut reasons = Vec::from_iter(limits.into_iter().map(String::from));
    let own_buffers = plan.sysctls.contains_key("tcp_rmem")
        || plan
            .groups
            .iter()
            .any(|group| group.receive_buffer.is_some());
    for (role, host) in network.hosts().filter(|host| host.0 != Role::Switch) {
        let netstat = host.statistics("netstat")?;
        let is_proxy = *role == Role::Proxy;
        let full = (FULL_RECEIVER.iter().filter(|_| !own_buffers && !is_proxy))
            .map(|name| (*name, "a receive buffer overflowed"));
        for (name, meaning) in NEVER.into_iter().chain(full) {
            if counter(&netstat, name) > 0 {
                reasons.push(format!("{meaning} ({name})"));
            }
        }
        // A shaper drops by design.
        if *role != (Role::Sender { shaped: true }) {
            reasons.extend(queue_drops(host)?);
        }
    }
    if counter(&network.receiver().statistics("snmp")?, "RcvbufErrors") > 0 {
        reasons.push("the receiver of a UDP stream fell behind".into());
    }
    if backlog_drops(&network.sender(0).statistics("softnet_stat")?) > 0 {
        reasons.push("the kernel's input queue dropped frames".into());
    }
    reasons.sort();
    reasons.dedup();
    Ok(Some(reasons.join("; ")).filter(|reasons| !reasons.is_empty()))
}

/// The port's queue and the delay line are never meant to drop.
fn queue_drops(host: &Namespace) -> Result<Vec<String>> {
    let qdiscs: Vec<QdiscDrops> = serde_json::from_str(&host.output("tc", "-s -j qdisc show")?)?;
    let reason = |qdisc: QdiscDrops| match (qdisc.dev.as_str(), qdisc.kind.as_str()) {
        _ if qdisc.drops == 0 => None,
        ("port", _) => Some("the sender's port dropped frames".into()),
        ("line", "netem") => Some("the delay line dropped ACKs".into()),
        _ => None,
    };
    Ok(qdiscs.into_iter().filter_map(reason).collect())
}

/// `netstat` has a line of names, then a line of their values.
fn counter(netstat: &str, name: &str) -> u64 {
    let lines = netstat.lines().zip(netstat.lines().skip(1)).step_by(2);
    let mut pairs = lines.flat_map(|(names, values)| names.split(' ').zip(values.split(' ')));
    let value = pairs
        .find(|pair| pair.0 == name)
        .and_then(|pair| pair.1.parse().ok());
    value.unwrap_or(0)
}

fn backlog_drops(softnet_stat: &str) -> u64 {
    let per_cpu = softnet_stat
        .lines()
        .filter_map(|line| line.split(' ').nth(1));
    per_cpu
        .filter_map(|hex| u64::from_str_radix(hex, 16).ok())
        .sum()
}
