//! Prometheus's text format. Its convention is bytes, not bits.

use crate::measure::{Measured, Usage};
use estp_protocol::definition::Key;

/// A name after `estp_contract_`, its help, and its value.
type Metric = (&'static str, &'static str, fn(&Usage) -> f64);

#[rustfmt::skip]
const METRICS: [Metric; 14] = [
    ("cir_bytes_per_second", "The committed rate.", |it| it.aggregate.contract.cir().0 as f64 / 8.0),
    ("ceiling_bytes_per_second", "The committed rate plus the excess.", |it| it.aggregate.contract.ceiling().0 as f64 / 8.0),
    ("floor_bytes_per_second", "The committed rate, or less after a trip.", |it| it.aggregate.floor as f64 / 8.0),
    ("allowed_bytes_per_second", "The rate that the line may send now.", |it| it.aggregate.allowed as f64 / 8.0),
    ("rate_bytes_per_second", "The rate that it sent in the interval.", |it| (it.rate / 8.0).round()),
    ("flows", "The estp connections under the contract.", |it| it.aggregate.flows as f64),
    ("sent_bytes_total", "Frame bytes sent.", |it| it.aggregate.bytes as f64),
    ("sent_segments_total", "Segments sent.", |it| it.aggregate.sent as f64),
    ("retransmitted_segments_total", "Segments sent again.", |it| it.aggregate.retransmitted as f64),
    ("breaker_tripped", "1 while the circuit breaker is tripped.", |it| u8::from(it.aggregate.is_tripped()).into()),
    ("breaker_trips_total", "Trips of the circuit breaker.", |it| it.aggregate.trips as f64),
    ("learned_rate_bytes_per_second", "The policer's rate as it was measured, or 0.", |it| it.aggregate.learned_rate as f64 / 8.0),
    ("learned_burst_bytes", "The longest burst that the policer was seen to pass, or 0.", |it| it.aggregate.learned_burst as f64),
    ("shared", "1 while another sender is behind the policer.", |it| u8::from(it.aggregate.is_shared).into()),
];

/// No name holds a line feed, the third character that a label must escape.
fn label(key: &Key) -> String {
    match key {
        Key::Prefix(prefix) => format!("prefix=\"{prefix}\""),
        Key::Name(name) => format!(
            "name=\"{}\"",
            name.as_str().replace('\\', r"\\").replace('"', "\\\"")
        ),
    }
}

pub fn metrics(measured: &Measured) -> String {
    let mut text = format!(
        "# HELP estp_contracts The number of contracts.\n\
         # TYPE estp_contracts gauge\n\
         estp_contracts {}\n",
        measured.contracts.len()
    );
    for (name, help, value) in METRICS {
        let name = format!("estp_contract_{name}");
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        for (key, usage) in &measured.usages {
            text += &format!("{name}{{{}}} {}\n", label(key), value(usage));
        }
    }
    text
}
