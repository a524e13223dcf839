//! Every key of a scenario, with the kind and the range of its value.

use estp_units::{Rate, Size, Span, Term};

use super::value::Kind::{self, *};

pub const MAX_FLOWS_AT_ONCE: u64 = 5_000;
pub const MAX_HOSTS: u64 = 64;
pub const MAX_PROXIES: u64 = 16;
/// The most that `tc` counts to.
pub const MAX_LOSS_PERIOD: u64 = 10_000;

pub const MAX_RATE: Rate = Rate::from_mbit(400_000);
/// What a sysctl holds.
pub const MAX_INT: u64 = i32::MAX as u64;
const DAY: Span = Span::from_secs(86_400);
pub const LEAST_RATE: Rate = Rate::from_bps(64_000);
const LINK: Kind = Speed(LEAST_RATE, MAX_RATE);
const EXCESS: Kind = Speed(Rate::ZERO, MAX_RATE);
pub const LEAST_BURST: Size = Size::from_bytes(64);
pub const MAX_BUFFER: Size = Size::from_bytes(1_000_000_000);
const BUFFER: Kind = Bytes(Size::from_bytes(1), MAX_BUFFER);
const SOCKET_BUFFER: Kind = Bytes(Size::from_bytes(8_000), Size::from_bytes(500_000_000));
const RTT: Kind = Time(Span::from_micros(10), Span::from_secs(10));
const INSTANT: Kind = Time(Span::ZERO, DAY);
const PERIOD: Kind = Time(Span::from_micros(100), DAY);

pub type Keys = &'static [(&'static str, Kind)];

/// What sets the shape of the campaign. None can be swept.
pub const CAMPAIGN: Keys = &[
    ("description", Text),
    ("repetitions", Count(1, 10_000)),
    ("seed", Count(0, i64::MAX as u64)),
];

/// What holds for a whole run.
pub const RUN: Keys = &[
    ("algorithms", Algorithm),
    ("duration", Time(Span::from_millis(100), DAY)),
    ("warmup", INSTANT),
    ("draws", Count(1, 10_000)),
    (
        "shaper.rate",
        Either(&Word(&["cir", "ceiling", "split"]), &LINK),
    ),
    ("shaper.burst", BUFFER),
    ("path.mtu", Count(576, 9_216)),
    ("bottleneck.green", Word(&["equal", "protected", "first"])),
    ("module.mss", Count(64, 65_495)),
    ("module.rtt_average", Count(0, 1)),
    ("module.tau", Count(0, u32::MAX as u64)),
    ("module.gaimd_alpha", Count(0, 65_535)),
    ("module.gaimd_beta", Count(1, 255)),
    ("module.debug", Count(0, 1)),
    ("tcp.ack_each_segment", Flag),
    ("tcp.initial_window", Count(1, 10_000)),
    ("proxies.count", Count(0, MAX_PROXIES)),
    ("proxies.position", Percent),
    ("proxies.loss", Word(&["split", "each"])),
    ("proxies.algorithm", Algorithm),
    ("proxies.buffer", SOCKET_BUFFER),
    ("trace.interval", PERIOD),
    ("trace.flows", Count(0, MAX_FLOWS_AT_ONCE)),
    ("sysctl.tcp_autocorking", Count(0, 1)),
    ("sysctl.tcp_comp_sack_nr", Count(0, 255)),
    ("sysctl.tcp_dsack", Count(0, 1)),
    ("sysctl.tcp_early_retrans", Count(0, 4)),
    ("sysctl.tcp_ecn", Count(0, 5)),
    ("sysctl.tcp_frto", Count(0, 2)),
    ("sysctl.tcp_limit_output_bytes", Count(1, MAX_INT)),
    ("sysctl.tcp_max_reordering", Count(1, MAX_INT)),
    ("sysctl.tcp_mem", Triple(1)),
    ("sysctl.tcp_min_tso_segs", Count(1, 255)),
    ("sysctl.tcp_moderate_rcvbuf", Count(0, 1)),
    ("sysctl.tcp_recovery", Count(0, 7)),
    ("sysctl.tcp_reordering", Count(1, MAX_INT)),
    ("sysctl.tcp_rmem", Triple(4_096)),
    ("sysctl.tcp_rto_min_us", Count(1, MAX_INT)),
    ("sysctl.tcp_sack", Count(0, 1)),
    ("sysctl.tcp_slow_start_after_idle", Count(0, 1)),
    ("sysctl.tcp_timestamps", Count(0, 2)),
    ("sysctl.tcp_tso_rtt_log", Count(0, 31)),
    ("sysctl.tcp_wmem", Triple(4_096)),
];

/// What every host is told, or one host.
pub const CONTRACT: Keys = &[
    ("contract.cir", Either(&Word(&["auto"]), &EXCESS)),
    ("contract.eir", LINK),
    ("contract.excess", EXCESS),
    ("contract.cbs", Bucket(LEAST_BURST)),
    ("contract.ebs", Bucket(LEAST_BURST)),
    ("contract.overhead", Count(0, 128)),
    ("contract.enabled", Flag),
    ("contract.split", Flag),
];

/// What a timed change can set, too.
pub const LINE: Keys = &[
    ("path.port", LINK),
    ("path.rtt", RTT),
    ("path.jitter", Time(Span::ZERO, Span::from_secs(1))),
    ("path.reorder", Percent),
    ("path.reorder_delay", RTT),
    ("path.loss", Percent),
    (
        "path.loss_pattern",
        Word(&["random", "periodic", "bursty", "angulo"]),
    ),
    ("path.loss_every", Count(2, MAX_LOSS_PERIOD)),
    ("path.loss_burst", Count(1, 10_000)),
    ("path.blackout", Flag),
    ("policer.enabled", Flag),
    ("policer.cir", LINK),
    ("policer.cbs", Bucket(Size::from_bytes(1))),
    ("policer.eir", LINK),
    ("policer.excess", EXCESS),
    ("policer.ebs", Bucket(Size::from_bytes(1))),
    ("policer.overhead", Count(0, 128)),
    ("policer.excess_loss", Percent),
    ("bottleneck.kind", Word(&["fifo", "red", "shaper"])),
    ("bottleneck.rate", LINK),
    ("bottleneck.queue", Depth),
    ("bottleneck.burst", BUFFER),
    ("bottleneck.overhead", Count(14, 128)),
    ("bottleneck.ecn", Flag),
    ("bottleneck.red_min", Depth),
    ("bottleneck.red_max", Depth),
    ("bottleneck.red_probability", Percent),
];

pub const FLOW: Keys = &[
    ("algorithm", Algorithm),
    ("count", Count(1, MAX_FLOWS_AT_ONCE)),
    ("start", INSTANT),
    ("stagger", INSTANT),
    ("stop", INSTANT),
    (
        "size",
        Bytes(Size::from_bytes(1), Size::from_bytes(1_000_000_000_000)),
    ),
    ("every", PERIOD),
    ("arrivals", Word(&["even", "poisson"])),
    ("rate", EXCESS),
    ("write_size", BUFFER),
    ("rtt", RTT),
    ("ip", Count(4, 6)),
    ("policed", Flag),
    ("receive_buffer", SOCKET_BUFFER),
    ("name", Text),
    ("host", Count(1, MAX_HOSTS)),
    ("request", BUFFER),
    ("download", Speed(LEAST_RATE, Rate::from_mbit(10_000))),
];

pub const HOST: Keys = &[
    ("count", Count(1, MAX_HOSTS)),
    ("algorithm", Algorithm),
    ("rtt", RTT),
    ("rtt_spread", Factor),
    ("start", INSTANT),
    ("stagger", INSTANT),
    ("stop", INSTANT),
];

pub const UDP: Keys = &[
    ("name", Text),
    (
        "rate",
        Either(&Percent, &Speed(Rate::from_bps(1_000), MAX_RATE)),
    ),
    ("size", Bytes(Size::from_bytes(8), Size::from_bytes(9_188))),
    ("arrivals", Word(&["even", "poisson"])),
    ("start", INSTANT),
    ("stop", INSTANT),
];

pub const CHANGE: Keys = &[("at", INSTANT), ("until", INSTANT)];

pub const LEG: Keys = &[("rtt", RTT), ("loss", Percent), ("algorithm", Algorithm)];

pub const CASE: Keys = &[("name", Text)];

/// Pairs that say one thing in two ways. A case or a change that sets one drops the other.
pub const RIVALS: &[(&str, &str)] = &[
    ("contract.eir", "contract.excess"),
    ("policer.eir", "policer.excess"),
    ("path.loss", "path.loss_every"),
];

/// Whether the keys of this section are a contract's terms, which go by several names.
pub fn has_terms(section: &str) -> bool {
    matches!(section, "contract" | "policer")
}

/// Our name for a key of a section, which may be written as a carrier or a router has it.
pub fn usual_name<'a>(section: &str, key: &'a str) -> &'a str {
    match Term::named(key).filter(|_| has_terms(section)) {
        Some(term) => term.name(),
        None => key,
    }
}

/// The congestion controls of the guests' kernels.
pub const STOCK_ALGORITHMS: &[&str] = &[
    "reno",
    "cubic",
    "bbr",
    "bic",
    "cdg",
    "dctcp",
    "highspeed",
    "htcp",
    "hybla",
    "illinois",
    "lp",
    "nv",
    "scalable",
    "vegas",
    "veno",
    "westwood",
    "yeah",
];

pub const MODULE_ALGORITHMS: &[&str] = &[
    "estp",
    "estp_classic",
    "estp_reno",
    "estp_gaimd",
    "estp_adaptive",
    "estp_rap",
];
