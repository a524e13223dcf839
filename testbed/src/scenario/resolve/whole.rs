//! What is wrong with a plan only in combination.

use std::collections::BTreeSet;

use crate::emulation::MAX_OWN_RTTS;
use crate::line::{Loss, IPV6_LEAST_MTU};
use crate::plan::{FlowGroup, Plan, SHAPED};
use crate::scenario::keys::{MAX_FLOWS_AT_ONCE, MAX_RATE};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

const MAX_TRANSFERS: u64 = 20_000;
const MAX_REQUESTS: u64 = 200_000;
const MAX_SAMPLES: u64 = 2_000_000;

/// `at_once` counts the flows, and each stream as one.
pub fn check(plan: &Plan, settings: &Settings, at_once: u64) -> Checked<()> {
    let refuse = |keys: &[&str], message: &str| Err(settings.mistake(keys, message));
    if let Some(contract) = plan.default_contract().filter(|_| plan.needs_module()) {
        let keys = ["contract.excess", "contract.eir", "contract.cir"];
        for (rate, keys) in [(contract.cir, &keys[2..]), (contract.ceiling, &keys[..])] {
            if rate.bps() % 1_000_000 != 0 || rate > MAX_RATE {
                let message = format!(
                    "the module takes whole Mbit/s up to {MAX_RATE}, not {rate}: \
                     round it here, and give the exact rate under [policer]"
                );
                return refuse(keys, &message);
            }
        }
    }
    let transfers = plan.groups.iter().map(|group| {
        let span = plan.stop_of(group).nanos() - group.start.nanos();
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
    let requests = plan.groups.iter().filter_map(|group| {
        let span = plan.stop_of(group).nanos() - group.start.nanos();
        Some(u64::from(group.count) * span.div_ceil(group.requests?.arrivals.every.nanos()))
    });
    if requests.sum::<u64>() > MAX_REQUESTS {
        let message = format!("a run has at most {MAX_REQUESTS} requests: lengthen every");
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
        return refuse(&["hosts.1", "flows.1"], &message);
    }
    if plan.line.mtu < IPV6_LEAST_MTU && plan.groups.iter().any(|group| group.ipv6) {
        return refuse(&["path.mtu"], "IPv6 needs an MTU of at least 1280");
    }
    let most_reordering = settings.get("sysctl.tcp_max_reordering").unwrap_or(300u32);
    if settings.get("sysctl.tcp_reordering") > Some(most_reordering) {
        let message = format!("it is at most tcp_max_reordering, which is {most_reordering}");
        return refuse(&["sysctl.tcp_reordering"], &message);
    }
    let plain = |it: &FlowGroup| it.requests.is_none() && it.download.is_none();
    let shaped = plan.legs.iter().any(|leg| leg.algorithm.ends_with(SHAPED));
    let alone = plan.senders.is_empty() && plan.udp.is_empty() && plan.groups.iter().all(plain);
    if !plan.legs.is_empty() && (shaped || !alone) {
        let message = "proxies don't go with several hosts, shapers, UDP, requests or downloads";
        return refuse(&["proxies.count", "legs.1", "proxies.position"], message);
    }
    let steady = plan.changes.is_empty() && plan.line.loss != Loss::Angulo;
    if !plan.legs.is_empty() && (transfers > 1 || !own_rtts.is_empty() || !steady) {
        let message =
            "proxies carry one flow, with the legs' round trips, on a line that doesn't change";
        return refuse(&["proxies.count", "legs.1", "proxies.position"], message);
    }
    Ok(())
}
