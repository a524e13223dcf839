//! From `[[flows]]` to groups of like flows.

use estp_units::{Rate, Size, Span};

use super::hosts::Host;
use crate::line::bytes_in;
use crate::plan::{is_of_module, Application, Arrivals, FlowGroup, Requests};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

/// The far end of a download isn't ours, so it has Linux's default.
const FAR_ALGORITHM: &str = "cubic";

/// Each table runs on every host, or on those that it names. Without any, a host has one bulk flow.
pub fn groups(settings: &Settings, hosts: &[Host], duration: Span) -> Checked<Vec<FlowGroup>> {
    let mut tables = settings.tables("flows");
    if tables.is_empty() {
        tables.push(Settings::default());
    }
    let mut groups = Vec::new();
    for flow in &tables {
        let (chosen, before) = (flow.get::<u64>("host"), groups.len());
        for (sender, host) in hosts.iter().enumerate() {
            if chosen.is_none_or(|table| table == host.table) {
                groups.push(group(flow, settings, (sender, host), duration)?);
            }
        }
        if groups.len() == before {
            let message = "there is no such table of [[hosts]]: they count from 1";
            return Err(flow.mistake(&["host"], message));
        }
    }
    if let Some(idle) = (0..hosts.len()).find(|host| groups.iter().all(|it| it.sender != *host)) {
        let table = hosts[idle].table;
        let message = format!("this host has no flow: add [[flows]] with host = {table}");
        return Err(settings.mistake(&[&format!("hosts.{table}")], message));
    }
    Ok(groups)
}

fn group(
    flow: &Settings,
    settings: &Settings,
    (sender, host): (usize, &Host),
    duration: Span,
) -> Checked<FlowGroup> {
    let refuse = |key, message: &str| Err(flow.mistake(&[key, ""], message));
    let algorithm = (flow.get("algorithm"))
        .or(flow.has("download").then(|| FAR_ALGORITHM.to_owned()))
        .or(host.algorithm.clone())
        .or(settings.get("algorithms"));
    let Some(algorithm) = algorithm else {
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
    let arrivals = flow.get("every").map(|every| Arrivals { every, poisson });
    let group = FlowGroup {
        algorithm,
        count: flow.get("count").unwrap_or(1),
        start: Span::from_nanos(host.start.nanos() + flow.get("start").map_or(0, Span::nanos)),
        stagger: flow.get("stagger").unwrap_or(Span::ZERO),
        stop: flow.get("stop").into_iter().chain(host.stop).min(),
        size: flow.get("size"),
        stream: arrivals.filter(|_| !flow.has("request")),
        application,
        rtt: flow.get("rtt").or(host.rtt),
        ipv6: flow.get("ip") == Some(6u32),
        policed: flow.get("policed").unwrap_or(true),
        receive_buffer: flow.get("receive_buffer"),
        sender,
        name: flow.get("name").filter(|name: &String| !name.is_empty()),
        requests: (flow.get("request").zip(arrivals))
            .map(|(size, arrivals)| Requests { size, arrivals }),
        download: flow.get("download"),
    };
    for (key, others) in [
        ("request", &["size", "rate"][..]),
        ("download", &["size", "rate", "request", "receive_buffer"]),
    ] {
        if let Some(other) = others.iter().find(|it| flow.has(key) && flow.has(it)) {
            return refuse(key, &format!("{key} doesn't go with {other}: drop one"));
        }
    }
    if group.download.is_some() && (group.is_shaped() || is_of_module(&group.algorithm)) {
        let message = "the far end sends a download, and has only the kernel's own algorithms";
        return refuse("algorithm", message);
    }
    for (key, needed) in [
        (
            "every",
            if flow.has("request") {
                "request"
            } else {
                "size"
            },
        ),
        ("request", "every"),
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
