//! The arguments that make `tc` do just what a part of a line says.

use estp_units::{Rate, Share, Size, Span};

use super::red::{early_detection, step};
use crate::line::{bytes_in, Green, Line, Loss, Shaper, WIRE_OVERHEAD};
use crate::results::Clock;

/// What a qdisc counts of a frame beside its IP packet. An ingress policer counts nothing.
const ETHERNET_HEADER: u32 = 14;
/// A rate and a burst that hold nothing back, for a part that is absent for a while.
pub const NO_LIMIT: (Rate, Size) = (Rate::from_mbit(4_000_000), Size::from_bytes(1 << 30));
/// In frames or bytes: a queue that must never overflow.
const BOTTOMLESS: u32 = 2_000_000_000;
/// Bytes beyond a frame, which make a shaper's bucket the customary 1600 at an MTU of 1500.
const SHAPER_SLACK: u64 = 86;
const SWITCH_BUFFER: Span = Span::from_millis(10);

/// The sender's port: it cuts bursts into frames, and holds the sender back as a real one does.
pub fn port(line: &Line, clock: Clock) -> String {
    let burst = one_frame(line.port, line, clock);
    token_bucket(line.port, WIRE_OVERHEAD, burst, BOTTOMLESS.into())
}

/// A host's shaper, in the place of its port. With a bucket of one frame, `tbf` cuts offloaded
/// bursts into frames, which HTB and `fq` would pass whole.
pub fn shaper(shaper: Shaper, line: &Line, clock: Clock) -> String {
    let overhead = shaper.overhead.max(ETHERNET_HEADER);
    // The port's rate, in the bytes that the shaper counts.
    let counted = f64::from(line.mtu + overhead) / f64::from(line.mtu + WIRE_OVERHEAD);
    let port = Rate::from_bps((line.port.bps() as f64 * counted) as u64);
    let rate = shaper.rate.min(port);
    let frame = one_frame(rate, line, clock) + SHAPER_SLACK;
    let burst = shaper.burst.map_or(0, Size::bytes).max(frame);
    let bucket = token_bucket(rate, overhead, burst, BOTTOMLESS.into());
    match burst > frame && rate < port {
        true => {
            let frame = one_frame(port, line, clock);
            format!("{bucket} peakrate {}bit minburst {frame}", port.bps())
        }
        false => bucket,
    }
}

/// The switch's port towards the line, which all senders share. It has a buffer, and can drop.
pub fn uplink(line: &Line, clock: Clock) -> String {
    let buffer = bytes_in(SWITCH_BUFFER, line.port).max(64 * u64::from(line.mtu));
    let burst = one_frame(line.port, line, clock);
    token_bucket(
        line.port,
        WIRE_OVERHEAD,
        burst,
        buffer.min(BOTTOMLESS.into()),
    )
}

/// It repeats the queue's limit, since a change to a `tbf` sets that of the FIFO under it.
pub fn bottleneck(line: &Line, clock: Clock) -> String {
    let Some(bottleneck) = line.bottleneck else {
        return token_bucket(
            NO_LIMIT.0,
            ETHERNET_HEADER,
            NO_LIMIT.1.bytes(),
            queue_limit(line),
        );
    };
    let least = one_frame(bottleneck.rate, line, clock);
    // The kernel adds the overhead to the burst, as it does to a frame.
    let added = u64::from(bottleneck.overhead - ETHERNET_HEADER);
    let burst = (bottleneck.burst).map_or(0, |burst| burst.bytes().saturating_sub(added));
    token_bucket(
        bottleneck.rate,
        bottleneck.overhead,
        burst.max(least),
        queue_limit(line),
    )
}

fn queue_limit(line: &Line) -> u64 {
    (line.bottleneck).map_or(NO_LIMIT.1, |it| it.queue).bytes()
}

/// A frame, and what passes while a timer is late: with less, the rate would fall short.
fn one_frame(rate: Rate, line: &Line, clock: Clock) -> u64 {
    let lateness = match clock {
        Clock::Virtual => 1e-6,
        Clock::Real => 2e-3,
    };
    u64::from(line.mtu + ETHERNET_HEADER) + (rate.bytes_per_sec() * lateness).ceil() as u64
}

fn token_bucket(rate: Rate, overhead: u32, burst: u64, limit: u64) -> String {
    let (rate, overhead) = (rate.bps(), overhead - ETHERNET_HEADER);
    format!("tbf rate {rate}bit burst {burst} overhead {overhead} limit {limit}")
}

pub fn police((rate, burst): (Rate, Size), overhead: u32, exceeding: &str, clock: Clock) -> String {
    let (rate, burst) = match (rate.bps(), clock) {
        // tc has no rate of zero, but no frame fits a bucket of one byte.
        (0, _) => (1_000_000, 1),
        (bps, Clock::Virtual) => (bps, burst.bytes()),
        // An older `tc` cuts the depth to whole microseconds, and might leave no room for a frame.
        (bps, Clock::Real) => (
            bps,
            burst.bytes() + bytes_in(Span::from_micros(1), rate) + 1,
        ),
    };
    format!(
        "police rate {rate}bit burst {burst} mtu 65535 overhead {overhead} \
         conform-exceed {exceeding}/pipe"
    )
}

pub fn periodic_loss(loss: Loss) -> String {
    match loss {
        Loss::Every(frames) => format!("gact pipe random determ drop {frames}"),
        _ => "gact pipe random determ pipe 1".into(),
    }
}

pub fn random_loss(loss: Loss) -> String {
    let model = match loss {
        Loss::None | Loss::Every(_) | Loss::Angulo => "random 0%".into(),
        Loss::Blackout => "random 100%".into(),
        Loss::Random(share) => format!("random {}", percent(share.fraction())),
        Loss::Bursty { share, frames } => {
            // Gilbert's two states: the bad one loses all, and is `share` of the whole.
            let leave = 1.0 / f64::from(frames);
            let enter = leave * share.fraction() / (1.0 - share.fraction());
            format!("gemodel {} {} 100% 0%", percent(enter), percent(leave))
        }
    };
    format!("netem limit {BOTTOMLESS} loss {model}")
}

/// netem's "reordered" frames skip its delay. Here most do, so the rest are late.
pub fn reordering(share: Share, delay: Span, clock: Clock) -> String {
    if share.is_zero() {
        return String::new();
    }
    let prompt = percent(1.0 - share.fraction());
    format!(" delay {} reorder {prompt}", time(delay, clock))
}

/// With a rate, netem keeps frames in order, also under jitter and when the delay shrinks.
pub fn delay(rtt: Span, jitter: Span, clock: Clock) -> String {
    let (rtt, jitter) = (time(rtt, clock), time(jitter, clock));
    format!("netem limit {BOTTOMLESS} delay {rtt} {jitter} rate 1000tbit")
}

/// A real host's `tc` may know no nanoseconds, as Debian 12's doesn't.
fn time(span: Span, clock: Clock) -> String {
    match clock {
        Clock::Virtual => format!("{}ns", span.nanos()),
        Clock::Real => format!("{}us", span.nanos().div_ceil(1000)),
    }
}

/// The command for the bottleneck's queue; with a favour for green, for the yellow frames' part.
///
/// Each kind has a handle of its own, so that a timed change can put one in another's place.
pub fn queue(line: &Line, device: &str, green: Green) -> String {
    let limit = queue_limit(line);
    let frame = u64::from(line.mtu + ETHERNET_HEADER);
    let red = (line.bottleneck).and_then(|it| early_detection(&it, frame));
    let parent = if green == Green::First { "2:2" } else { "1:1" };
    let place = format!("dev {device} parent {parent}");
    match (green, red) {
        (Green::Protected, red) => {
            // No mean passes the limit, so these thresholds leave a plain FIFO.
            let never = || step(limit, frame, line.port);
            let red = red.unwrap_or_else(never);
            format!("qdisc change {place} handle 2: gred vq 2 limit {limit} {red}")
        }
        (_, Some(red)) => format!("qdisc replace {place} handle 11: red limit {limit} {red}"),
        (_, None) => format!("qdisc replace {place} handle 10: bfifo limit {limit}"),
    }
}

/// The qdisc that tells green from yellow, which is class 2 in it.
pub fn colour_aware(green: Green) -> Option<String> {
    match green {
        Green::Equal => None,
        Green::Protected => Some(format!("gred setup vqs 4 default 0 limit {BOTTOMLESS}")),
        Green::First => Some(prio(2)),
    }
}

/// What no filter claims goes to the first band.
pub fn prio(bands: usize) -> String {
    format!("prio bands {bands} priomap{}", " 0".repeat(16))
}

fn percent(fraction: f64) -> String {
    format!("{:.9}%", fraction * 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_real_host_gets_what_an_older_tc_reads_rightly() {
        let words = delay(Span::from_millis(70), Span::from_nanos(1500), Clock::Real);
        assert!(words.contains("delay 70000us 2us "), "{words}");
        // One frame lasts 12.144 µs at this rate, and a bucket of 12 µs would pass none.
        let bucket = (Rate::from_mbit(1000), Size::from_bytes(1518));
        assert!(police(bucket, 18, "drop", Clock::Real).contains("burst 1644 "));
    }
}
