//! Whether the buffers at both ends hold the line's bandwidth-delay product.

use super::finding::{Finding, Level};
use super::subject::Subject;
use crate::kernel::sysctl;
use crate::measure::{Limit, SocketUsage};
use crate::output::mbit;
use anyhow::{Context, Result};
use estp_units::Size;

/// A writer is woken only when a third of its buffer is free, so less than this many times the
/// product leaves the line idle.
const LEAST_BUFFER: f64 = 1.5;
/// While a loss is repaired, twice the product is outstanding, and the kernel's own overhead counts.
const AMPLE_BUFFER: f64 = 4.0;
/// The most that a window can be.
const MAX_BUFFER: u64 = 1 << 30;
/// The round trip to be ready for, in seconds, where none is known.
const LONG_RTT: f64 = 0.1;

impl Subject<'_> {
    fn bytes_per_second(&self) -> f64 {
        self.usage.top_rate() / 8.0
    }

    /// The bandwidth-delay product.
    fn product(&self) -> f64 {
        self.bytes_per_second() * self.rtt.unwrap_or(LONG_RTT)
    }

    fn ample_buffer(&self) -> u64 {
        let bytes = (AMPLE_BUFFER * self.product()) as u64;
        bytes.min(MAX_BUFFER).next_multiple_of(1 << 20)
    }

    fn product_in_words(&self) -> String {
        format!(
            "the line's bandwidth-delay product is {} ({} Mbit/s at {:.1} ms)",
            size(self.product()),
            mbit(self.usage.top_rate()),
            1e3 * self.rtt.unwrap_or(LONG_RTT)
        )
    }

    fn held_back_by(&self, limit: Limit) -> Option<&SocketUsage> {
        self.members()
            .find(|flow| flow.limit == limit && !self.usage.is_full)
    }
}

fn size(bytes: impl Into<f64>) -> String {
    format!("{:.1}", Size::from_bytes(bytes.into() as u64)).replace(".0", "")
}

pub fn check(subjects: &[Subject]) -> Result<Vec<Finding>> {
    let wmem = sysctl("net.ipv4.tcp_wmem")?;
    let wmem: Vec<u32> = wmem.split_whitespace().flat_map(str::parse).collect();
    let wmem: [u32; 3] = wmem
        .try_into()
        .ok()
        .context("cannot read net.ipv4.tcp_wmem")?;
    let mut findings = vec![system_limit(subjects, wmem)];
    let own = |subject| own_send_buffer(subject, wmem[2]);
    match memory_pressure() {
        Some(pressure) => findings.push(pressure),
        None => findings.extend(subjects.iter().filter_map(own)),
    }
    findings.extend(subjects.iter().filter_map(receiver_window));
    Ok(findings)
}

/// One sysctl serves all lines, so this is about the one that needs the most.
fn system_limit(subjects: &[Subject], [least, usual, most]: [u32; 3]) -> Finding {
    let is_hit = |subject: &Subject| {
        let flow = subject.held_back_by(Limit::SendBuffer);
        flow.is_some_and(|flow| flow.socket.send_buffer == most)
    };
    let is_certain = |it: &Subject| it.rtt.is_some() && !it.usage.is_full;
    let neediest = (subjects.iter())
        .filter(|it| is_hit(it) || f64::from(most) < LEAST_BUFFER * it.product())
        .max_by_key(|it| (is_certain(it), it.product() as u64));
    let Some(subject) = neediest else {
        let cause = format!("net.ipv4.tcp_wmem allows {}, which is enough", size(most));
        return Finding::ok("send_buffer", cause);
    };
    let cause = match subject.rtt {
        Some(_) => format!(
            "send buffers are too small for one connection to fill the line: \
             net.ipv4.tcp_wmem allows {}, and {}",
            size(most),
            subject.product_in_words()
        ),
        None => format!(
            "send buffers fill the line only up to a round trip of {:.0} ms, since \
             net.ipv4.tcp_wmem allows {}. Give --rtt, or run this during a transfer",
            1e3 * f64::from(most) / LEAST_BUFFER / subject.bytes_per_second(),
            size(most)
        ),
    };
    if u64::from(most) >= MAX_BUFFER {
        let cure = "No window can be larger than 1 GiB, so use several connections";
        return Finding::note("send_buffer", cause, cure).of(subject.usage.aggregate.key);
    }
    let bytes = subject
        .ample_buffer()
        .max(2 * u64::from(most))
        .min(MAX_BUFFER);
    let cure = "Raise it as root, keep that in /etc/sysctl.d, and give the receiver as much in \
                net.ipv4.tcp_rmem";
    Finding::problem("send_buffer", cause, cure)
        .at(if is_certain(subject) {
            Level::Problem
        } else {
            Level::Note
        })
        .of(subject.usage.aggregate.key)
        .by([format!(
            "sysctl -w net.ipv4.tcp_wmem='{least} {usual} {bytes}'"
        )])
}

/// Short of its pool of pages, TCP shrinks every buffer, whatever the other limits allow.
fn memory_pressure() -> Option<Finding> {
    let protocols = std::fs::read_to_string("/proc/net/protocols").ok()?;
    protocols.lines().find(|line| {
        let columns: Vec<_> = line.split_whitespace().collect();
        matches!(columns[..], ["TCP", _, _, _, "yes", ..])
    })?;
    let cause = "TCP has used up the memory that net.ipv4.tcp_mem allows, and shrinks its buffers";
    // The pool is the host's, and only its initial network namespace has the sysctl.
    let Ok(pages) = sysctl("net.ipv4.tcp_mem") else {
        let cure = "If the host has memory to spare, raise that in its initial network namespace";
        return Some(Finding::problem("memory", cause.into(), cure));
    };
    let pages = pages.split_whitespace().flat_map(str::parse::<u64>);
    let doubled: Vec<_> = pages.map(|it| it.saturating_mul(2).to_string()).collect();
    let cure = "If the host has memory to spare, run as root";
    let command = format!("sysctl -w net.ipv4.tcp_mem='{}'", doubled.join(" "));
    Some(Finding::problem("memory", cause.into(), cure).by([command]))
}

/// A buffer that holds a connection back, and is not the size that the sysctl would give it.
fn own_send_buffer(subject: &Subject, most: u32) -> Option<Finding> {
    let socket = &subject.held_back_by(Limit::SendBuffer)?.socket;
    let cause = format!(
        "the connection to {} has a send buffer of only {}, and {}",
        socket.peer,
        size(socket.send_buffer),
        subject.product_in_words()
    );
    let cure = format!(
        "The application has set SO_SNDBUF (as iperf3 -w does), which turns the kernel's tuning \
         off. Leave that out, or have it ask for {0} bytes, with net.core.wmem_max at least {0}",
        subject.ample_buffer()
    );
    let finding = Finding::problem("send_buffer", cause, cure).of(subject.usage.aggregate.key);
    (socket.send_buffer != most).then_some(finding)
}

fn receiver_window(subject: &Subject) -> Option<Finding> {
    let socket = &subject.held_back_by(Limit::ReceiverWindow)?.socket;
    let cause = format!(
        "the receiver's window at {} is {}, and {}",
        socket.peer,
        size(socket.receiver_window),
        subject.product_in_words()
    );
    let cure = format!(
        "Check that the application there reads fast enough, and sets no SO_RCVBUF (as iperf3 -w \
         does). Then run this as root on {}, and connect again",
        socket.peer.ip()
    );
    // No less than what Linux allows by default.
    let bytes = subject.ample_buffer().max(32 << 20);
    let finding = Finding::problem("receiver_window", cause, cure).of(subject.usage.aggregate.key);
    Some(finding.by([format!("sysctl -w net.ipv4.tcp_rmem='4096 131072 {bytes}'")]))
}
