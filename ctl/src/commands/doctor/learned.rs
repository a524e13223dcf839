//! What the module has found out about a policer, as the contract that would state it.

use super::finding::{Finding, Level};
use super::subject::Subject;
use crate::contract::Spec;
use crate::measure::Usage;
use crate::output::order_form_figure;
use estp_law::terms::{Terms, MIN_RATE};
use estp_law::units::{Bytes, Rate};
use estp_law::Contract;
use estp_protocol::definition::Definition;
use estp_units::Size;

/// A policer that was measured above this share of the CIR bears the CIR out.
const AS_STATED: f64 = 0.97;
/// A line that delivers less than this share of the learned rate is held back by something else.
const NEAR: f64 = 0.9;

pub fn check(subject: &Subject) -> Option<Finding> {
    let finding = match subject.usage.aggregate.is_shared {
        true => another_sender(subject),
        false => terms(subject)?,
    };
    Some(finding.of(subject.spec.key()))
}

/// What was measured then is this host's share, which no contract should state.
fn another_sender(subject: &Subject) -> Finding {
    let cause = format!(
        "another sender is behind the same policer, so this host sends its share: {:.2} Mbit/s",
        subject.usage.rate / 1e6
    );
    let cure = "Hosts with estp share a line without help. To keep a part for each, give each \
                that part as its cir, and the whole line as its eir";
    Finding::note("sharing", cause, cure)
}

/// In bit/s, or zero. A bucket lets the module overshoot for a while, and too high a CIR is worse
/// than too low a one. So where the line is full, no more than it delivers counts.
fn policer_rate(usage: &Usage) -> f64 {
    let learned = usage.aggregate.learned_rate as f64;
    let delivered = usage.rate * (1.0 - usage.retransmitted);
    let is_at_policer = usage.is_full && usage.held_by.is_none();
    match is_at_policer && delivered > NEAR * learned {
        true => learned.min(delivered),
        false => learned,
    }
}

fn terms(subject: &Subject) -> Option<Finding> {
    let aggregate = &subject.usage.aggregate;
    let stated = aggregate.contract;
    let (rate, burst) = (policer_rate(subject.usage), aggregate.learned_burst);
    let (mut terms, mut found) = (stated.terms(), Vec::new());
    if rate > 0.0 && (stated.is_auto() || rate < AS_STATED * stated.cir().0 as f64) {
        let cir = Rate(order_form_figure(rate)).max(MIN_RATE);
        terms = Terms {
            cir,
            is_auto: false,
            eir: Rate::ZERO,
            ebs: Bytes::ZERO,
            ..terms
        };
        found.push(format!("a rate of {:.2} Mbit/s", rate / 1e6));
    }
    if burst > 0 && stated.cbs().is_none() {
        terms.cbs = Bytes(order_form_figure(burst as f64));
        found.push(format!(
            "a burst allowance of at least {:.1}",
            Size::from_bytes(burst)
        ));
    }
    // A name alone keeps what it covers, which may be a device in another network namespace.
    let spec = Spec::from(Definition {
        contract: Some(Contract::new(terms).ok().filter(|it| *it != stated)?),
        device: None,
        ..subject.spec.definition
    });
    let cause = format!("the module has measured {}", found.join(" and "));
    // It takes the module some seconds to tell a policer from another host that sends steadily.
    let cure = "Unless other hosts share the line, run this as root, with --save to keep it";
    let level = if aggregate.is_tripped() {
        Level::Problem
    } else {
        Level::Note
    };
    let finding = Finding::problem("learned", cause, cure).at(level);
    Some(finding.by([format!("estpctl contract set {}", spec.words())]))
}
