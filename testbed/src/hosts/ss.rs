//! The sender's sockets, as `ss` tells of them.

use std::collections::HashMap;

use anyhow::{Context, Result};

use super::iperf::carries_data;
use super::remote::Remote;
use crate::live::Reading;

/// All of the run's connections at one instant.
pub struct Snapshot {
    /// On the sender's clock.
    pub time_s: f64,
    /// Those that carry a flow's data, by the receiver's port.
    pub data: HashMap<u16, Reading>,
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

/// iperf3's control connection goes to the same port.
fn data_socket(line: &str) -> Option<(u16, Reading)> {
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
    let micros = |name| 1e3 * count(name);
    let mut reading = Reading::default();
    let tcp = &mut reading.tcp;
    tcp.tcpi_bytes_sent = count("bytes_sent") as u64;
    tcp.tcpi_bytes_retrans = count("bytes_retrans") as u64;
    tcp.tcpi_bytes_acked = count("bytes_acked") as u64;
    tcp.tcpi_bytes_received = count("bytes_received") as u64;
    tcp.tcpi_sacked = count("sacked") as u32;
    tcp.tcpi_snd_mss = count("mss") as u32;
    tcp.tcpi_pmtu = count("pmtu") as u32;
    tcp.tcpi_snd_cwnd = count("cwnd") as u32;
    tcp.tcpi_snd_ssthresh = number("ssthresh").map_or(u32::MAX, |segments| segments as u32);
    tcp.tcpi_rtt = micros("rtt") as u32;
    tcp.tcpi_min_rtt = micros("minrtt") as u32;
    tcp.tcpi_busy_time = micros("busy") as u64;
    tcp.tcpi_rwnd_limited = micros("rwnd_limited") as u64;
    tcp.tcpi_sndbuf_limited = micros("sndbuf_limited") as u64;
    carries_data(&reading).then_some((port, reading))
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
    fn the_data_connection_is_read_as_its_tcp_info() {
        let snapshot = parse(OUTPUT).unwrap();
        assert_eq!(snapshot.time_s, 1_700_000_000.25);
        let reading = snapshot.data[&16384];
        assert_eq!(reading.bytes_delivered(), 90_037 + 2 * 1448);
        assert_eq!(
            (reading.bytes_new(), reading.ssthresh()),
            (100_037, Some(7))
        );
        let tcp = reading.tcp;
        assert_eq!((tcp.tcpi_snd_cwnd, tcp.tcpi_rtt), (14, 52_500));
        assert_eq!(
            (tcp.tcpi_busy_time, tcp.tcpi_rwnd_limited),
            (1_200_000, 8_000)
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
