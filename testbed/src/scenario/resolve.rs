//! From the settings of one point to a plan.

use std::collections::BTreeSet;

use estp_units::{Rate, Share, Size, Span};

use super::keys::MAX_FLOWS_AT_ONCE;
use super::mistake::Checked;
use super::resolve_line::{self, bytes_in};
use super::settings::Settings;
use crate::line::{Loss, MAX_OWN_RTTS};
use crate::plan::{Application, Change, Contract, Group, Leg, Plan, Stream};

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
    let legs = legs(settings, &groups[0].algorithm, line.rtt)?;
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
        changes: changes(settings, contract, duration)?,
        groups,
        legs,
        proxy_buffer: settings
            .get("proxies.buffer")
            .unwrap_or(Size::from_bytes(4_000_000)),
        ack_each_segment: settings.get("tcp.ack_each_segment").unwrap_or(false),
        initial_window: settings.get("tcp.initial_window"),
        sysctls: (sysctl.0.keys())
            .filter_map(|key| Some((key.clone(), sysctl.get(key)?)))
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

/// The state of the line at each time when a change begins or ends.
fn changes(
    settings: &Settings,
    contract: Option<Contract>,
    duration: Span,
) -> Checked<Vec<Change>> {
    let mut spans = Vec::new();
    for table in settings.tables("changes") {
        let refuse = |key, message: &str| Err(table.mistake(&[key], message));
        let Some(at) = table.get::<Span>("at") else {
            return refuse("", "a change needs its time: at = \"10s\", say");
        };
        let until = table.get("until").unwrap_or(duration);
        if at >= duration {
            return refuse(
                "at",
                &format!("the run is over by then: its duration is {duration}"),
            );
        } else if until <= at {
            return refuse(
                "until",
                &format!("until is a time of the run, and must be after {at}"),
            );
        } else if !table.0.keys().any(|key| key.contains('.')) {
            return refuse("", "this changes nothing: add path.loss = \"1%\", say");
        }
        spans.push((at..until, table));
    }
    spans.sort_by_key(|(span, _)| span.start);
    let times: BTreeSet<_> = spans
        .iter()
        .flat_map(|(span, _)| [span.start, span.end])
        .collect();
    let mut base = settings.clone();
    base.0
        .retain(|key, _| !key.starts_with("changes") && !key.starts_with("flows"));
    let state = |&at: &Span| {
        let in_force = spans.iter().filter(|(span, _)| span.contains(&at));
        let merged = in_force.fold(base.clone(), |merged, (_, table)| merged.under(table));
        let line = resolve_line::line(&merged, contract)?;
        Ok(Change { at, line })
    };
    times.range(..duration).map(state).collect()
}

fn legs(settings: &Settings, algorithm: &str, rtt: Span) -> Checked<Vec<Leg>> {
    let onward = settings
        .get("proxies.algorithm")
        .unwrap_or(algorithm.to_owned());
    let tables = settings.tables("legs");
    let proxies = settings
        .get::<u32>("proxies.count")
        .map(|count| count as usize);
    if !tables.is_empty() && proxies.is_some_and(|count| count + 1 != tables.len()) {
        let message = "there is one leg more than there are proxies: drop count, or match it";
        return Err(settings.mistake(&["proxies.count"], message));
    }
    let position = settings.get("proxies.position").map(Share::fraction);
    let count = tables
        .len()
        .max(proxies.unwrap_or(position.is_some().into()) + 1);
    if count == 1 && tables.is_empty() {
        return Ok(Vec::new());
    }
    if position.is_some_and(|position| !(0.001..=0.999).contains(&position)) {
        let message = "the first proxy stands between the ends: from 0.1% to 99.9% of the way";
        return Err(settings.mistake(&["proxies.position"], message));
    }
    let every = settings
        .get("path.loss_every")
        .map(|frames: u32| 1.0 / f64::from(frames));
    let loss = every
        .or(settings.get("path.loss").map(Share::fraction))
        .unwrap_or(0.0);
    let first = position.unwrap_or(1.0 / count as f64);
    let leg = |index: usize| {
        let own = tables.get(index).cloned().unwrap_or_default();
        let (part, algorithm) = match index {
            0 => (first, algorithm),
            _ => ((1.0 - first) / (count - 1) as f64, onward.as_str()),
        };
        let usual_loss = match settings.is("proxies.loss", "each") {
            true => loss,
            false => 1.0 - (1.0 - loss).powf(part),
        };
        let share = own.get("loss").unwrap_or(Share::from_fraction(usual_loss));
        let usual_rtt = Span::from_nanos((rtt.nanos() as f64 * part).round() as u64);
        Ok(Leg {
            algorithm: own.get("algorithm").unwrap_or(algorithm.to_owned()),
            rtt: own.get("rtt").unwrap_or(usual_rtt),
            loss: match resolve_line::patterned(settings, share)? {
                Loss::Random(_) if every.is_some() => {
                    Loss::Every((1.0 / share.fraction()).round().min(1e4) as u32)
                }
                loss => loss,
            },
        })
    };
    (0..count).map(leg).collect()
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
    if plan.line.mtu < 1280 && plan.groups.iter().any(|group| group.ipv6) {
        return refuse(&["path.mtu"], "IPv6 needs an MTU of at least 1280");
    }
    let steady = plan.changes.is_empty() && plan.line.loss != Loss::Angulo;
    if !plan.legs.is_empty() && (transfers > 1 || !own_rtts.is_empty() || !steady) {
        let message =
            "proxies carry one flow, with the legs' round trips, on a line that doesn't change";
        return refuse(&["proxies.count", "legs.1", "proxies.position"], message);
    }
    Ok(())
}
