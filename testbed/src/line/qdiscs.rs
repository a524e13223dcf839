//! The arguments that make `tc` do just what a part of a line says.

use estp_units::{Rate, Share, Size, Span};

use super::{Bottleneck, Green, Line, Loss, Red, WIRE_OVERHEAD};
use crate::results::Clock;

/// What a qdisc counts of a frame beside its IP packet. An ingress policer counts nothing.
const ETHERNET_HEADER: u32 = 14;
/// A rate and a burst that hold nothing back, for a part that is absent for a while.
pub const NO_LIMIT: (Rate, Size) = (Rate::from_mbit(4_000_000), Size::from_bytes(1 << 30));
/// In frames or bytes: a queue that must never overflow.
const BOTTOMLESS: u32 = 2_000_000_000;

/// The sender's port: it cuts bursts into frames, and holds the sender back as a real one does.
pub fn port(line: &Line, clock: Clock) -> String {
    let burst = one_frame(line.port, line, clock);
    token_bucket(line.port, WIRE_OVERHEAD, burst, BOTTOMLESS.into())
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

pub fn police((rate, burst): (Rate, Size), overhead: u32, exceeding: &str) -> String {
    // tc has no rate of zero, but no frame fits a bucket of one byte.
    let (rate, burst) = match rate.bps() {
        0 => (1_000_000, 1),
        rate => (rate, burst.bytes()),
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
pub fn reordering(share: Share, delay: Span) -> String {
    if share.is_zero() {
        return String::new();
    }
    let prompt = percent(1.0 - share.fraction());
    format!(" delay {}ns reorder {prompt}", delay.nanos())
}

/// With a rate, netem keeps frames in order, also under jitter and when the delay shrinks.
pub fn delay(rtt: Span, jitter: Span) -> String {
    let (rtt, jitter) = (rtt.nanos(), jitter.nanos());
    format!("netem limit {BOTTOMLESS} delay {rtt}ns {jitter}ns rate 1000tbit")
}

/// The command for the bottleneck's queue; with a favour for green, for the yellow frames' part.
///
/// Each kind has a handle of its own, so that a timed change can put one in another's place.
pub fn queue(line: &Line, device: &str, green: Green) -> String {
    let limit = queue_limit(line);
    let red = (line.bottleneck).and_then(|it| early_detection(&it, line.mtu));
    let parent = if green == Green::First { "2:2" } else { "1:1" };
    let place = format!("dev {device} parent {parent}");
    match (green, red) {
        (Green::Protected, red) => {
            // No mean passes the limit, so these thresholds leave a plain FIFO.
            let never = || step(limit, line.mtu, line.port);
            let red = red.unwrap_or_else(never);
            format!("qdisc change {place} handle 2: gred vq 2 limit {limit} {red}")
        }
        (_, Some(red)) => format!("qdisc replace {place} handle 11: red limit {limit} {red}"),
        (_, None) => format!("qdisc replace {place} handle 10: bfifo limit {limit}"),
    }
}

fn early_detection(bottleneck: &Bottleneck, mtu: u32) -> Option<String> {
    let frame = u64::from(mtu + ETHERNET_HEADER);
    let thresholds = match bottleneck.red {
        Some(red) => {
            // The averaging that tc-red(8) advises.
            let burst = (2 * red.min.bytes() + red.max.bytes()) / (3 * frame) + 1;
            thresholds(red, frame, burst, bottleneck.rate)
        }
        None if bottleneck.ecn => step(bottleneck.queue.bytes() / 2, mtu, bottleneck.rate),
        None => return None,
    };
    Some(thresholds + if bottleneck.ecn { " ecn" } else { "" })
}

/// RED that acts on every frame above `bytes`, with next to no averaging.
fn step(bytes: u64, mtu: u32, rate: Rate) -> String {
    let frame = u64::from(mtu + ETHERNET_HEADER);
    let red = Red {
        min: Size::from_bytes(bytes),
        max: Size::from_bytes(bytes + frame),
        probability: Share::from_percent(100.0),
    };
    thresholds(red, frame, bytes / frame + 1, rate)
}

fn thresholds(red: Red, frame: u64, burst: u64, rate: Rate) -> String {
    format!(
        "min {} max {} avpkt {frame} burst {burst} probability {} bandwidth {}bit",
        red.min.bytes(),
        red.max.bytes(),
        red.probability.fraction().min(0.999),
        rate.bps()
    )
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
