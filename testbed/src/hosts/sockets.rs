//! The sender's sockets, as `ss` tells of them.

use std::collections::HashMap;

use anyhow::{Context, Result};

use super::remote::Remote;

/// iperf3 opens each connection with a cookie of this length.
pub const COOKIE_BYTES: u64 = 37;

/// All of the run's connections at one instant.
#[derive(Debug, Default)]
pub struct Snapshot {
    /// On the sender's clock.
    pub time_s: f64,
    /// Those that carry a flow's data, by the receiver's port.
    pub data: HashMap<u16, Socket>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Socket {
    pub delivered_bytes: u64,
    pub acked_bytes: u64,
    pub sent_bytes: u64,
    pub retransmitted_bytes: u64,
    pub mss: u32,
    pub mtu: u32,
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
    pub rtt_s: Option<f64>,
    pub min_rtt_s: Option<f64>,
    /// For how long it has had data to send, or data in flight.
    pub busy_s: f64,
    /// For how long a receive window or a send buffer has held it back.
    pub limited_s: f64,
}

impl Socket {
    /// Its busy time, less the round trip of iperf3's cookie.
    pub fn sending_s(&self) -> f64 {
        (self.busy_s - self.min_rtt_s.unwrap_or(0.0)).max(0.0)
    }
}

pub fn snapshot(sender: &mut Remote, filter: &str) -> Result<Snapshot> {
    let text = sender.run(&format!(
        "ss -HOtin state established '{filter}' && echo \"$EPOCHREALTIME\""
    ))?;
    parse(&text).with_context(|| format!("cannot read what ss and bash 5 print on {}", sender.name))
}

fn parse(text: &str) -> Option<Snapshot> {
    let mut lines = text.lines();
    Some(Snapshot {
        time_s: lines
            .next_back()?
            .parse()
            .ok()
            .filter(|time: &f64| time.is_finite())?,
        data: lines.filter_map(data_socket).collect(),
    })
}

/// iperf3's control connection goes to the same port, but it alone receives data.
fn data_socket(line: &str) -> Option<(u16, Socket)> {
    let port = line
        .split_whitespace()
        .nth(3)?
        .rsplit(':')
        .next()?
        .parse()
        .ok()?;
    let fields: HashMap<_, _> = line
        .split_whitespace()
        .filter_map(|word| word.split_once(':'))
        .collect();
    // A field that is zero is left out, and some go on after the number: `rtt:50.2/0.4`.
    let number = |name: &str| -> Option<f64> {
        let mut parts = fields
            .get(name)?
            .split(|c: char| !c.is_ascii_digit() && c != '.');
        parts.next()?.parse().ok()
    };
    let count = |name| number(name).unwrap_or(0.0);
    let seconds = |name| number(name).map(|millis| millis / 1e3);
    let sent_bytes = count("bytes_sent") as u64;
    let retransmitted_bytes = count("bytes_retrans") as u64;
    if count("bytes_received") > 0.0
        || sent_bytes.saturating_sub(retransmitted_bytes) <= COOKIE_BYTES
    {
        return None;
    }
    // The SYN counts as a byte.
    let acked_bytes = (count("bytes_acked") as u64).saturating_sub(COOKIE_BYTES + 1);
    let socket = Socket {
        delivered_bytes: acked_bytes.saturating_add((count("sacked") * count("mss")) as u64),
        acked_bytes,
        sent_bytes: sent_bytes - COOKIE_BYTES,
        retransmitted_bytes,
        mss: count("mss") as u32,
        mtu: count("pmtu") as u32,
        cwnd: count("cwnd") as u32,
        ssthresh: number("ssthresh").map(|segments| segments as u32),
        rtt_s: seconds("rtt"),
        min_rtt_s: seconds("minrtt"),
        busy_s: count("busy") / 1e3,
        limited_s: (count("rwnd_limited") + count("sndbuf_limited")) / 1e3,
    };
    Some((port, socket))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;

    const OUTPUT: &str = "\
0 0 10.0.1.1:40000 10.0.2.1:16384 cubic rtt:50/25 mss:1448 cwnd:10 bytes_sent:190 bytes_acked:191 bytes_received:4
0 9000 [fd00::1]:40002 [fd00::2]:16384 reno wscale:7,7 rtt:52.5/0.4 mss:1448 pmtu:1500 cwnd:14 ssthresh:7 \
bytes_sent:102933 bytes_retrans:2896 bytes_acked:90038 busy:1200ms rwnd_limited:8ms(0.7%) sacked:2 minrtt:50.1
1700000000.250000";

    #[test]
    fn the_data_connection_is_read_without_iperf3s_own_bytes() {
        let snapshot = parse(OUTPUT).unwrap();
        assert_eq!(snapshot.time_s, 1_700_000_000.25);
        let socket = snapshot.data[&16384];
        assert_eq!(socket.delivered_bytes, 90_000 + 2 * 1448);
        assert_eq!(
            (socket.sent_bytes, socket.retransmitted_bytes),
            (102_896, 2896)
        );
        assert_eq!((socket.cwnd, socket.ssthresh), (14, Some(7)));
        assert_eq!(
            (socket.rtt_s, socket.busy_s, socket.limited_s),
            (Some(0.0525), 1.2, 0.008)
        );
    }

    #[test]
    fn damaged_output_never_panics() {
        let mut random = Random::new(1);
        let mut below = |limit: usize| random.bits() as usize % limit;
        for _ in 0..2000 {
            let mut text = OUTPUT.to_owned();
            let at = below(text.len() - 8);
            let filler = ["", ":", " ", "\n", "99999999999999999999", "."][below(6)];
            text.replace_range(at..at + below(8), filler);
            assert!(parse(&text).is_none_or(|snapshot| snapshot.data.len() <= 2));
        }
    }
}
