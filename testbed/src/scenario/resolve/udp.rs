//! From `[[udp]]` to streams of datagrams.

use estp_units::{Rate, Share, Size, Span};

use super::line::FRAME_OVERHEAD;
use crate::line::Line;
use crate::plan::{Arrivals, UdpStream};
use crate::results;
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

const HEADERS: u32 = results::StoredUdpStream::HEADERS;
/// Each costs the guest two system calls, and eight bytes until the run ends.
const MAX_DATAGRAMS: u64 = 10_000_000;

pub fn streams(settings: &Settings, line: &Line, duration: Span) -> Checked<Vec<UdpStream>> {
    let tables = settings.tables("udp");
    let streams = tables.iter().map(|table| stream(table, line, duration));
    let streams = streams.collect::<Checked<Vec<_>>>()?;
    let count = |it: &UdpStream| (it.stop.nanos() - it.start.nanos()) / it.arrivals.every.nanos();
    if streams.iter().map(count).sum::<u64>() > MAX_DATAGRAMS {
        let message = format!(
            "a run has at most {MAX_DATAGRAMS} datagrams: lower the rate, or raise the size"
        );
        return Err(settings.mistake(&["udp.1"], message));
    }
    Ok(streams)
}

fn stream(table: &Settings, line: &Line, duration: Span) -> Checked<UdpStream> {
    let refuse = |key, message: &str| Err(table.mistake(&[key, ""], message));
    let most = line.mtu - HEADERS;
    let payload = table.get("size").map_or(most, |it: Size| it.bytes() as u32);
    if payload > most {
        return refuse("size", &format!("at this MTU a datagram holds {most}B"));
    }
    let frame = payload + HEADERS + line.policer.map_or(FRAME_OVERHEAD, |it| it.overhead);
    let a_second = match (table.get::<Rate>("rate"), table.get::<Share>("rate")) {
        (Some(rate), _) => rate.bytes_per_sec() / f64::from(payload),
        (_, Some(share)) if !share.is_zero() => {
            share.fraction() * line.capacity(true).bytes_per_sec() / f64::from(frame)
        }
        _ => {
            let message = "a UDP stream needs a rate: \"10Mbit\", say, or \"25%\" of the line";
            return refuse("rate", message);
        }
    };
    if a_second * f64::from(frame) > 1.001 * line.port.bytes_per_sec() {
        return refuse(
            "rate",
            &format!("that doesn't fit the port of {}", line.port),
        );
    }
    let start = table.get("start").unwrap_or(Span::ZERO);
    let stop = table.get("stop").unwrap_or(duration).min(duration);
    if start >= stop {
        return refuse(
            "start",
            &format!("it must start before {stop}, when it stops"),
        );
    }
    Ok(UdpStream {
        name: table.get("name").unwrap_or_default(),
        payload,
        arrivals: Arrivals {
            every: Span::from_nanos((1e9 / a_second).round().clamp(1.0, 1e15) as u64),
            poisson: table.is("arrivals", "poisson"),
        },
        start,
        stop,
    })
}
