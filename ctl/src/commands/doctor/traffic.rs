//! What the path and the applications do with each line.

use super::finding::Finding;
use super::subject::Subject;
use crate::measure::Limit;
use estp_law::info::Mode;

/// More retransmissions than this share deserve a word, even on a full line.
const LOSSY: f64 = 0.01;

pub fn check(subjects: &[Subject]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for subject in subjects {
        let found = [breaker(subject).or_else(|| losses(subject)), usage(subject)];
        findings.extend(
            found
                .into_iter()
                .flatten()
                .map(|it| it.of(subject.usage.aggregate.key)),
        );
    }
    if subjects
        .iter()
        .all(|it| it.flows.is_empty() && it.usage.rate == 0.0)
    {
        let cause = "nothing is being sent under a contract".into();
        let cure = "Run this during a transfer, to check the receiver and the path too";
        findings.push(Finding::note("traffic", cause, cure));
    }
    findings
}

fn probe_cure(subject: &Subject) -> String {
    let peer = subject.flows.first().map(|flow| flow.socket.peer.ip());
    format!(
        "When the line is idle, run `estpctl probe --listen` at the far end and \
         `estpctl probe {}` here, and set the contract that it prints",
        peer.map_or("HOST".into(), |peer| peer.to_string())
    )
}

fn breaker(subject: &Subject) -> Option<Finding> {
    let aggregate = &subject.usage.aggregate;
    let cir = aggregate.contract.cir();
    let seen = match aggregate.mode {
        _ if !aggregate.is_tripped() => return None,
        _ if aggregate.is_shared => {
            let cause = format!(
                "the circuit breaker has tripped: another sender takes part of cir {cir} Mbit/s"
            );
            let cure = "That is as it should be if the hosts share one contract";
            return Some(Finding::note("breaker", cause, cure));
        }
        Mode::FloorLowered => format!(
            "the path carries {:.1} Mbit/s of cir {cir}. The cir or cbs is too high, the overhead \
             too small, or other traffic shares the line",
            aggregate.floor as f64 / 1e6
        ),
        Mode::FloorGivenUp => format!(
            "the path stays congested below cir {cir} Mbit/s, so connections run CUBIC. The cir is \
             too high, or this traffic doesn't cross the contract's line"
        ),
        _ => return None,
    };
    let cause = format!("the circuit breaker has tripped: {seen}");
    Some(Finding::problem("breaker", cause, probe_cure(subject)))
}

fn losses(subject: &Subject) -> Option<Finding> {
    let share = subject.usage.retransmitted;
    let cause = format!(
        "{:.1} % of the segments are sent again: the line loses frames, or the contract promises \
         more than the carrier allows",
        100.0 * share
    );
    (share > LOSSY).then(|| Finding::note("loss", cause, probe_cure(subject)))
}

fn usage(subject: &Subject) -> Option<Finding> {
    let usage = subject.usage;
    let sent = match usage.aggregate.contract.cir() {
        cir if cir.0 > 0 => format!("{:.2} Mbit/s of cir {cir}", usage.rate / 1e6),
        _ => format!("{:.2} Mbit/s", usage.rate / 1e6),
    };
    let limited_by = |limit| subject.members().find(|flow| flow.limit == limit);
    let is_explained = [Limit::SendBuffer, Limit::ReceiverWindow].map(limited_by);
    if let Some(flow) = limited_by(Limit::Timeouts).filter(|_| !usage.is_full) {
        let cause = format!("{} acknowledges nothing", flow.socket.peer);
        let cure = "Check that the line is up, and that it carries full-sized packets";
        Some(Finding::problem("path", cause, cure))
    } else if usage.aggregate.is_tripped() {
        None
    } else if let Some(outer) = usage.held_by {
        Some(Finding::ok(
            "traffic",
            format!("{outer} is full, and leaves this one {sent}"),
        ))
    } else if usage.is_full {
        Some(Finding::ok(
            "traffic",
            format!("the line is full, at {sent}"),
        ))
    } else if usage.rate == 0.0
        || (subject.is_outer && subject.flows.is_empty())
        || is_explained.iter().any(Option::is_some)
    {
        None
    } else if let Some(flow) = limited_by(Limit::MaxPacingRate) {
        let cause = format!(
            "the application caps the connection to {} at {:.2} Mbit/s",
            flow.socket.peer,
            flow.socket.max_pacing_rate as f64 * 8e-6
        );
        let cure = "Have it set no SO_MAX_PACING_RATE (as iperf3 --fq-rate does)";
        Some(Finding::problem("application", cause, cure))
    } else if subject
        .members()
        .all(|flow| flow.limit == Limit::Application)
    {
        let cause = format!("the applications offer only {sent}");
        let cure = "If there is more to send, look at their disks, CPU and rate limits";
        Some(Finding::note("application", cause, cure))
    } else if limited_by(Limit::CongestionWindow).is_some() {
        let cause = format!("no policer is known, so connections run CUBIC, at {sent}");
        Some(Finding::ok("traffic", cause))
    } else {
        let cause = format!("the line sends only {sent}, though data is waiting");
        let cure = "Check this host's port speed, queueing discipline and CPU load";
        Some(Finding::note("traffic", cause, cure))
    }
}
