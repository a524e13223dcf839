//! Made-up runs whose metrics can be worked out by hand.

use crate::results::{Flow, Run, Sample, StoredLine, StoredPolicer, Trace, Window};

pub const RTT_S: f64 = 0.1;

/// Twenty seconds on a 100 Mbit/s policer, with no flow yet.
pub fn empty_run() -> (Run, Trace) {
    let run = Run {
        algorithm: "reno".into(),
        line: line(100e6),
        measured: span(0.0, 20.0),
        ..Run::default()
    };
    (run, Trace::default())
}

pub fn line(bps: f64) -> StoredLine {
    StoredLine {
        rtt_s: RTT_S,
        mtu: 1500,
        policer: Some(StoredPolicer {
            cir_bps: bps,
            ceiling_bps: bps,
            overhead: 18,
        }),
        ..StoredLine::default()
    }
}

pub fn span(from_s: f64, to_s: f64) -> Window {
    Window { from_s, to_s }
}

/// Adds a flow whose goodput in Mbit/s is a function of time, sampled each round trip.
pub fn add_flow(
    (run, trace): &mut (Run, Trace),
    algorithm: &str,
    active: Window,
    mbit: impl Fn(f64) -> f64,
) {
    let mut flow = Flow {
        algorithm: algorithm.into(),
        base_rtt_s: RTT_S,
        mss: 1448,
        active,
        ..Flow::default()
    };
    let mut delivered_bytes = 0;
    for round in 0..=(active.seconds() / RTT_S).round() as u32 {
        let time_s = active.from_s + f64::from(round) * RTT_S;
        if round > 0 {
            delivered_bytes += (mbit(time_s - RTT_S / 2.0) * 1e6 * RTT_S / 8.0).round() as u64;
        }
        trace.samples.push(Sample {
            flow: run.flows.len() as u32,
            time_s,
            delivered_bytes,
            rtt_s: Some(RTT_S),
            cwnd: 10,
            ..Sample::default()
        });
    }
    flow.counters.delivered_bytes = delivered_bytes;
    flow.counters.sent_bytes = delivered_bytes;
    run.flows.push(flow);
}
