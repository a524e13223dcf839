//! Prometheus's text format. Its convention is bytes, not bits.

use crate::measure::Usage;

/// A name after `estp_contract_`, its help, and its value.
type Metric = (&'static str, &'static str, fn(&Usage) -> f64);

#[rustfmt::skip]
const METRICS: [Metric; 11] = [
    ("cir_bytes_per_second", "The committed rate.", |it| it.line.contract.cir().0 as f64 / 8.0),
    ("ceiling_bytes_per_second", "The committed rate plus the excess.", |it| it.line.contract.ceiling().0 as f64 / 8.0),
    ("floor_bytes_per_second", "The committed rate, or less after a trip.", |it| it.line.floor as f64 / 8.0),
    ("allowed_bytes_per_second", "The rate that the line may send now.", |it| it.line.allowed as f64 / 8.0),
    ("rate_bytes_per_second", "The rate that it sent in the interval.", |it| (it.rate / 8.0).round()),
    ("flows", "The estp connections under the contract.", |it| it.line.flows as f64),
    ("sent_bytes_total", "Frame bytes sent.", |it| it.line.bytes as f64),
    ("sent_segments_total", "Segments sent.", |it| it.line.sent as f64),
    ("retransmitted_segments_total", "Segments sent again.", |it| it.line.retransmitted as f64),
    ("breaker_tripped", "1 while the circuit breaker is tripped.", |it| u8::from(it.line.is_tripped()).into()),
    ("breaker_trips_total", "Trips of the circuit breaker.", |it| it.line.trips as f64),
];

/// The one label is a prefix as we print it, so it needs no escapes.
pub fn metrics(usages: &[Usage]) -> String {
    let mut text = format!(
        "# HELP estp_contracts The number of contracts.\n\
         # TYPE estp_contracts gauge\n\
         estp_contracts {}\n",
        usages.len()
    );
    for (name, help, value) in METRICS {
        let name = format!("estp_contract_{name}");
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
        for usage in usages {
            text += &format!(
                "{name}{{prefix=\"{}\"}} {}\n",
                usage.line.prefix,
                value(usage)
            );
        }
    }
    text
}
