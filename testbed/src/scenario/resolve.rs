//! From the settings of one point to a plan.

use std::collections::BTreeSet;

use estp_units::{Rate, Size, Span};

use super::keys::MAX_FLOWS_AT_ONCE;
use super::mistake::Checked;
use super::resolve_line::{self, bytes_in};
use super::settings::Settings;
use super::{resolve_changes, resolve_legs};
use crate::line::{Loss, IPV6_LEAST_MTU, MAX_OWN_RTTS};
use crate::plan::{Application, Group, Plan, Stream};

const MAX_TRANSFERS: u64 = 20_000;
const MAX_SAMPLES: u64 = 2_000_000;
const USUAL_SAMPLES: u64 = 100_000;

/// The plan of the point's first repetition, without its place in the campaign.
pub fn plan(settings: &Settings) -> Checked<Plan> {
    let duration = settings.get("duration").unwrap_or(Span::from_secs(30));
    let warmup = settings.get("warmup").unwrap_or(Span::ZERO);
    if warmup >= duration {
        let message = format!("the warm-up is part of the duration ({duration}): make it shorter");
        return Err(settings.mistake(&["warmup"], message));
    }
    let contract = resolve_line::contract(settings)?;
    let line = resolve_line::line(settings, contract)?;
    let mut tables = settings.tables("flows");
    if tables.is_empty() {
        tables.push(Settings::default());
    }
    let mut groups = (tables.iter())
        .map(|flow| group(flow, settings, duration))
        .collect::<Checked<Vec<_>>>()?;
    let algorithm = label(settings, &groups);
    let legs = resolve_legs::legs(settings, &groups[0].algorithm, line.rtt)?;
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
        line,
        changes: resolve_changes::changes(settings, contract, duration)?,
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
    check_whole(&plan, settings, at_once)?;
    Ok(plan)
}

/// The entry of `algorithms`, or else the names in the mix.
fn label(settings: &Settings, groups: &[Group]) -> String {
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

fn group(flow: &Settings, settings: &Settings, duration: Span) -> Checked<Group> {
    let refuse = |key, message: &str| Err(flow.mistake(&[key, ""], message));
    let Some(algorithm) = flow.get("algorithm").or(settings.get("algorithms")) else {
        return refuse(
            "",
            "no algorithm: add algorithms = [\"estp\", \"cubic\"], say, at the top",
        );
    };
    let application = flow.get("rate").map(|rate: Rate| {
        let usual = Size::from_bytes(bytes_in(Span::from_millis(10), rate).max(100));
        let write_size = flow.get("write_size").unwrap_or(usual);
        Application { rate, write_size }
    });
    let poisson = flow.is("arrivals", "poisson");
    let group = Group {
        algorithm,
        count: flow.get("count").unwrap_or(1),
        start: flow.get("start").unwrap_or(Span::ZERO),
        stagger: flow.get("stagger").unwrap_or(Span::ZERO),
        stop: flow.get("stop"),
        size: flow.get("size"),
        stream: flow.get("every").map(|every| Stream { every, poisson }),
        application,
        rtt: flow.get("rtt"),
        ipv6: flow.get("ip") == Some(6u32),
        policed: flow.get("policed").unwrap_or(true),
        receive_buffer: flow.get("receive_buffer"),
    };
    for (key, needed) in [
        ("every", "size"),
        ("arrivals", "every"),
        ("write_size", "rate"),
    ] {
        if flow.has(key) && !flow.has(needed) {
            return refuse(key, &format!("{key} needs {needed} beside it"));
        }
    }
    let last =
        Span::from_nanos(group.start.nanos() + group.stagger.nanos() * u64::from(group.count - 1));
    if last >= duration {
        return refuse(
            "start",
            &format!("a flow starts at {last}, but the duration is {duration}"),
        );
    }
    if group.stop.is_some_and(|stop| stop <= last) {
        return refuse(
            "stop",
            &format!("stop is a time of the run, and must be after {last}"),
        );
    }
    if flow.get("ip") == Some(5u32) {
        return refuse("ip", "ip is 4 or 6");
    }
    if application.is_some_and(|it| it.rate.bytes_per_sec() > 1e4 * it.write_size.bytes() as f64) {
        return refuse(
            "write_size",
            "that is over 10,000 writes a second: write more at a time",
        );
    }
    Ok(group)
}

/// What is wrong only in combination.
fn check_whole(plan: &Plan, settings: &Settings, at_once: u64) -> Checked<()> {
    let refuse = |keys: &[&str], message: &str| Err(settings.mistake(keys, message));
    if let Some(contract) = plan.contract.filter(|_| plan.needs_module()) {
        let keys = ["contract.excess", "contract.eir", "contract.cir"];
        for (rate, keys) in [(contract.cir, &keys[2..]), (contract.ceiling, &keys[..])] {
            if rate.bps() % 1_000_000 != 0 || rate > Rate::from_mbit(400_000) {
                let message = format!(
                    "the module takes whole Mbit/s up to 400Gbit, not {rate}: \
                     round it here, and give the exact rate under [policer]"
                );
                return refuse(keys, &message);
            }
        }
    }
    let transfers = plan.groups.iter().map(|group| {
        let end = group.stop.unwrap_or(plan.duration).min(plan.duration);
        let span = end.nanos() - group.start.nanos();
        u64::from(group.count) * group.stream.map_or(1, |it| span.div_ceil(it.every.nanos()))
    });
    let transfers: u64 = transfers.sum();
    if at_once > MAX_FLOWS_AT_ONCE || transfers > MAX_TRANSFERS {
        let message = format!(
            "that is {transfers} connections: a run has at most {MAX_FLOWS_AT_ONCE} flows, \
             or {MAX_TRANSFERS} with the transfers of its streams"
        );
        return refuse(&["flows.1"], &message);
    }
    if plan.duration.nanos() / plan.sample_interval.nanos() * at_once > MAX_SAMPLES {
        let message = format!("a run holds at most {MAX_SAMPLES} samples: lengthen the interval");
        return refuse(&["trace.interval"], &message);
    }
    let own_rtts: BTreeSet<_> = plan.groups.iter().filter_map(|group| group.rtt).collect();
    if own_rtts.len() > MAX_OWN_RTTS {
        let message =
            format!("flows can have at most {MAX_OWN_RTTS} round trips beside the path's");
        return refuse(&["flows.1"], &message);
    }
    if plan.line.mtu < IPV6_LEAST_MTU && plan.groups.iter().any(|group| group.ipv6) {
        return refuse(&["path.mtu"], "IPv6 needs an MTU of at least 1280");
    }
    let most_reordering = settings.get("sysctl.tcp_max_reordering").unwrap_or(300u32);
    if settings.get("sysctl.tcp_reordering") > Some(most_reordering) {
        let message = format!("it is at most tcp_max_reordering, which is {most_reordering}");
        return refuse(&["sysctl.tcp_reordering"], &message);
    }
    let steady = plan.changes.is_empty() && plan.line.loss != Loss::Angulo;
    if !plan.legs.is_empty() && (transfers > 1 || !own_rtts.is_empty() || !steady) {
        let message =
            "proxies carry one flow, with the legs' round trips, on a line that doesn't change";
        return refuse(&["proxies.count", "legs.1", "proxies.position"], message);
    }
    Ok(())
}
