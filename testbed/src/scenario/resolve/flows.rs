//! From `[[flows]]` to groups of like flows.

use estp_units::{Rate, Size, Span};

use crate::line::bytes_in;
use crate::plan::{Application, Group, Stream};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

/// Without any table, there is one bulk flow.
pub fn groups(settings: &Settings, duration: Span) -> Checked<Vec<Group>> {
    let mut tables = settings.tables("flows");
    if tables.is_empty() {
        tables.push(Settings::default());
    }
    (tables.iter())
        .map(|flow| group(flow, settings, duration))
        .collect()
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
