//! From the settings of one point to a plan.

mod changes;
mod flows;
mod hosts;
mod legs;
mod line;
mod udp;
mod whole;

use estp_units::{Size, Span};

use super::mistake::Checked;
use super::settings::Settings;
use crate::plan::{FlowGroup, Plan};

const USUAL_SAMPLES: u64 = 100_000;

/// The plan of the point's first repetition, without its place in the campaign.
pub fn plan(settings: &Settings) -> Checked<Plan> {
    let duration = settings.get("duration").unwrap_or(Span::from_secs(30));
    let warmup = settings.get("warmup").unwrap_or(Span::ZERO);
    if warmup >= duration {
        let message = format!("the warm-up is part of the duration ({duration}): make it shorter");
        return Err(settings.mistake(&["warmup"], message));
    }
    let contract = line::contract(settings)?;
    let line = line::line(settings, contract)?;
    let hosts = hosts::hosts(settings, line.rtt, duration)?;
    let mut groups = flows::groups(settings, &hosts, duration)?;
    let mut senders = hosts::senders(settings, &hosts, &mut groups)?;
    if matches!(&senders[..], [only] if only.contract == contract && only.shapers.is_empty()) {
        senders.clear();
    }
    let algorithm = label(settings, &groups);
    let legs = legs::legs(settings, &groups[0].algorithm, line.rtt)?;
    if let Some(first) = legs.first() {
        groups[0].algorithm = first.algorithm.clone();
    }
    let at_once: u64 = groups.iter().map(|group| u64::from(group.count)).sum();
    let usual_interval = (duration.nanos() / USUAL_SAMPLES * at_once).next_multiple_of(100_000_000);
    let (module, sysctl) = (settings.part("module"), settings.part("sysctl"));
    let mut plan = Plan {
        index: 0,
        repetition: 0,
        seed: 0,
        algorithm,
        swept: Vec::new(),
        duration,
        warmup,
        contract,
        parameters: (module.0.keys())
            .filter_map(|key| Some((key.clone(), module.get(key)?)))
            .collect(),
        udp: udp::streams(settings, &line, duration)?,
        senders,
        line,
        changes: changes::changes(settings, contract, duration)?,
        groups,
        legs,
        proxy_buffer: settings
            .get("proxies.buffer")
            .unwrap_or(Size::from_bytes(4_000_000)),
        ack_each_segment: settings.get("tcp.ack_each_segment").unwrap_or(false),
        initial_window: settings.get("tcp.initial_window"),
        sysctls: (sysctl.0.iter())
            .map(|(key, entry)| (key.clone(), entry.value.to_string()))
            .collect(),
        sample_interval: settings
            .get("trace.interval")
            .unwrap_or(Span::from_nanos(usual_interval)),
        watched_flows: settings.get("trace.flows").unwrap_or(32u32) as usize,
    };
    if !plan.legs.is_empty() {
        plan.line.rtt = Span::from_nanos(plan.legs.iter().map(|leg| leg.rtt.nanos()).sum());
    }
    whole::check(&plan, settings, at_once)?;
    Ok(plan)
}

/// The entry of `algorithms`, or else the names in the mix.
fn label(settings: &Settings, groups: &[FlowGroup]) -> String {
    settings.get("algorithms").unwrap_or_else(|| {
        let mut names: Vec<&str> = Vec::new();
        for group in groups {
            if !names.contains(&group.algorithm.as_str()) {
                names.push(&group.algorithm);
            }
        }
        names.join("+")
    })
}
