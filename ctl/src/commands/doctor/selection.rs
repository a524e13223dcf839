//! Whether traffic has a contract, and gets `estp`.

use super::finding::{Finding, Level};
use super::subject::Subject;
use crate::measure::SocketUsage;
use crate::output::counted;
use crate::routing::{Routing, Selection, USE_EVERYWHERE};
use anyhow::Result;
use estp_protocol::definition::Key;
use std::collections::HashSet;

/// `uncovered` are the connections that no contract covers.
pub fn contracts(subjects: &[Subject], uncovered: &[&SocketUsage]) -> Vec<Finding> {
    let is_stray = |flow: &&&SocketUsage| {
        flow.socket.algorithm == "estp" && flow.is_sending() && !flow.socket.is_loopback()
    };
    let busiest =
        (uncovered.iter().filter(is_stray)).max_by(|a, b| a.goodput.total_cmp(&b.goodput));
    let cure = |peer: &str| {
        format!(
            "Set it with `estpctl contract set PREFIX cir RATE`. If the terms are unknown, give \
             `cir auto`, or run `estpctl probe --listen` there, and `estpctl probe {peer}` here"
        )
    };
    let peer = busiest.map(|flow| flow.socket.peer.ip().to_string());
    if subjects.is_empty() {
        let cause = "no contract is set, so estp runs as CUBIC".into();
        return vec![Finding::problem(
            "contract",
            cause,
            cure(peer.as_deref().unwrap_or("HOST")),
        )];
    }
    let count = counted(subjects.len(), "contract");
    let stray = peer.map(|peer| {
        let cause = format!("no contract covers {peer}, so estp runs as CUBIC to it");
        Finding::note("contract", cause, cure(&peer))
    });
    [Finding::ok("contract", format!("{count} set"))]
        .into_iter()
        .chain(stray)
        .collect()
}

pub fn routes(subjects: &[Subject], routing: &mut Routing) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let (mut unrouted, mut misrouted, mut commands) = (Vec::new(), Vec::new(), Vec::new());
    let mut other = None;
    for subject in subjects {
        let key = subject.spec.key();
        if let Some(name) = subject.spec.missing_device() {
            let cause = format!("there is no device {name}, so the contract waits for it");
            let cure = "If the device has another name now, set the contract again with that";
            findings.push(Finding::note("device", cause, cure).of(key));
        }
        match routing.selection(subject.spec)? {
            // A hub may cover nothing, and a device be missing or in another namespace.
            Selection::NoRoute if subject.spec.prefixes.is_empty() => {}
            Selection::Estp => findings.extend(strangers(subject)),
            Selection::NoRoute => unrouted.push(key),
            // The application chooses estp by itself.
            Selection::Other {
                algorithm,
                commands,
            } if subject.usage.rate > 0.0 && strangers(subject).is_none() => {
                let cause = format!("a connection that doesn't ask for estp gets {algorithm}");
                let finding = Finding::note("route", cause, "To give it to all, run as root");
                findings.push(finding.of(key).by(cures(commands)));
            }
            Selection::Other {
                algorithm,
                commands: its_own,
            } => {
                other.get_or_insert(algorithm);
                misrouted.push(key);
                commands.extend(cures(its_own));
            }
        }
    }
    if let Some(algorithm) = other {
        let usual = &routing.usual_algorithm;
        let keys = some_of(&misrouted);
        let (why, or) = if algorithm == *usual {
            let why = "no route selects it, nor does net.ipv4.tcp_congestion_control";
            (
                why,
                format!(" (or, for all destinations, `{USE_EVERYWHERE}`)"),
            )
        } else {
            ("a route's congctl says so", String::new())
        };
        let cause = format!("connections to {keys} use {algorithm}, not estp: {why}");
        let mut seen = HashSet::new();
        commands.retain(|command| seen.insert(command.clone()));
        let cure = format!("Run this as root{or}, and connect again");
        findings.push(Finding::problem("route", cause, cure).by(commands));
    }
    if !unrouted.is_empty() {
        let cause = format!("no route leads to {}", some_of(&unrouted));
        let cure = "Check the prefix, or add a route with `ip route add ... congctl estp`";
        findings.push(Finding::note("route", cause, cure));
    }
    if findings.is_empty() {
        findings.push(Finding::ok(
            "route",
            "new connections under a contract use estp".into(),
        ));
    }
    Ok(findings)
}

fn cures(routes: Vec<impl ToString>) -> Vec<String> {
    if routes.is_empty() {
        return vec![USE_EVERYWHERE.into()];
    }
    routes.iter().map(ToString::to_string).collect()
}

fn some_of(keys: &[Key]) -> String {
    let named: Vec<_> = keys.iter().take(3).map(Key::to_string).collect();
    match keys.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// Connections that send under the contract with another algorithm, though new ones get `estp`.
fn strangers(subject: &Subject) -> Option<Finding> {
    let others = subject
        .flows
        .iter()
        .filter(|flow| flow.socket.algorithm != "estp");
    let socket = &others
        .clone()
        .max_by(|a, b| a.goodput.total_cmp(&b.goodput))?
        .socket;
    let mbit = others.map(|flow| flow.goodput).sum::<f64>() / 1e6;
    let cause = format!(
        "{mbit:.2} Mbit/s doesn't use estp, such as the connection to {} with {}",
        socket.peer, socket.algorithm
    );
    let cure = "Connect again, or restart the server that accepted it: a socket keeps its \
                algorithm. If the application chooses one itself, make it choose estp";
    // Under a catch-all they may be on the local network, where they are welcome to.
    let matters = subject.spec.prefixes.iter().all(|it| it.length() > 0)
        && mbit * 1e6 > 0.01 * subject.usage.top_rate();
    let level = if matters { Level::Problem } else { Level::Note };
    Some(
        Finding::problem("algorithm", cause, cure)
            .at(level)
            .of(subject.spec.key()),
    )
}
