//! From `[[hosts]]` and `[shaper]` to the sending hosts.

use estp_units::{Rate, Span};

use super::line::{self, FRAME_OVERHEAD};
use crate::line::Shaper;
use crate::plan::{Contract, FlowGroup, Sender};
use crate::scenario::keys::{LEAST_RATE, MAX_HOSTS};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;
use crate::scenario::value::Value;

/// A shaper runs at this share of the contract's rate, so that it never meets the policer.
const SHAPER_SHARE: f64 = 0.998;

/// One sending host, with what it passes on to its flows.
#[derive(Clone, Default)]
pub struct Host {
    /// Of its table in `[[hosts]]`, from 1.
    pub table: u64,
    pub algorithm: Option<String>,
    pub rtt: Option<Span>,
    pub start: Span,
    pub stop: Option<Span>,
    pub contract: Option<Contract>,
}

/// Without any table, there is one.
pub fn hosts(settings: &Settings, path_rtt: Span, duration: Span) -> Checked<Vec<Host>> {
    let mut tables = settings.tables("hosts");
    if tables.is_empty() {
        tables.push(Settings::default());
    }
    let count = |table: &Settings| table.get::<u64>("count").unwrap_or(1);
    if tables.iter().map(count).sum::<u64>() > MAX_HOSTS {
        let message = format!("a run has at most {MAX_HOSTS} sending hosts");
        return Err(settings.mistake(&["hosts.1"], message));
    }
    let mut common = settings.clone();
    common.0.retain(|key, _| key.starts_with("contract."));
    let splits = |table: &&Settings| common.under(table).get("contract.split") == Some(true);
    let splitting: u64 = tables.iter().filter(splits).map(count).sum();

    let mut hosts = Vec::new();
    for (number, table) in (1..).zip(&tables) {
        let mut told = common.under(table);
        if table.is("contract.cir", "auto") {
            // The ceiling of the other hosts isn't meant for this one.
            let inherited = |key: &str| !table.has(key) && key != "contract.overhead";
            told.0.retain(|key, _| !inherited(key));
        }
        let mut contract = line::contract(&told)?;
        if let Some(contract) = contract.as_mut().filter(|_| splits(&table)) {
            contract.cir = Rate::from_bps(contract.cir.bps() / splitting / 1000 * 1000);
        }
        let span = |key| table.get::<Span>(key).map_or(0, Span::nanos);
        for member in 0..count(table) {
            let start = Span::from_nanos(span("start") + span("stagger") * member);
            let stop: Option<Span> = table.get("stop");
            if start >= stop.unwrap_or(duration).min(duration) {
                let message = format!("a host starts at {start}, after its stop or the run's end");
                return Err(table.mistake(&["stop", "start", "stagger"], message));
            }
            let place = member as f64 / (count(table) - 1).max(1) as f64;
            hosts.push(Host {
                table: number,
                algorithm: table.get("algorithm"),
                rtt: rtt(table, path_rtt, place),
                start,
                stop,
                contract,
            });
        }
    }
    Ok(hosts)
}

/// `place` runs from 0 for a table's first host to 1 for its last.
fn rtt(table: &Settings, path_rtt: Span, place: f64) -> Option<Span> {
    let own = table.get::<Span>("rtt");
    let Some(Value::Factor(hundredths)) = table.value("rtt_spread").filter(|_| place > 0.0) else {
        return own;
    };
    let factor = 1.0 + place * (*hundredths as f64 / 100.0 - 1.0);
    let micros = own.unwrap_or(path_rtt).secs() * 1e6 * factor;
    Some(Span::from_micros(micros.round() as u64))
}

/// Gives a shaper to each host that has a flow which asks for one.
pub fn senders(
    settings: &Settings,
    hosts: &[Host],
    groups: &mut [FlowGroup],
) -> Checked<Vec<Sender>> {
    let shaped: Vec<bool> = (0..hosts.len())
        .map(|host| groups.iter().any(|it| it.sender == host && it.is_shaped()))
        .collect();
    let mut senders = Vec::new();
    for (host, &is_shaped) in hosts.iter().zip(&shaped) {
        let shapers = is_shaped.then(|| shapers(settings, host.contract, hosts.len()));
        senders.push(Sender {
            contract: host.contract,
            shapers: shapers.transpose()?.unwrap_or_default(),
        });
    }
    // Another customer's flows don't pass through our shaper.
    let foreign = |it: &&mut FlowGroup| !it.policed && !it.is_shaped() && shaped[it.sender];
    for group in groups.iter_mut().filter(foreign) {
        group.sender = hosts.len();
        senders.resize(hosts.len() + 1, Sender::default());
    }
    Ok(senders)
}

/// At the CIR, at the ceiling, and at an even part of the ceiling, unless the scenario chooses.
fn shapers(settings: &Settings, told: Option<Contract>, hosts: usize) -> Checked<Vec<Shaper>> {
    let under = |rate: Rate, parts: usize| {
        Rate::from_bps((rate.bps() as f64 * SHAPER_SHARE / parts as f64) as u64)
    };
    let usual = told.into_iter().flat_map(|it| {
        [
            ("cir", under(it.cir, 1)),
            ("ceiling", under(it.ceiling, 1)),
            ("split", under(it.ceiling, hosts)),
        ]
    });
    let wanted = |word| !settings.has("shaper.rate") || settings.is("shaper.rate", word);
    let rates = usual.filter(|it| wanted(it.0)).map(|it| it.1);
    let shapers: Vec<_> = (rates.chain(settings.get("shaper.rate")))
        .filter(|rate| rate.bps() >= LEAST_RATE.bps() / MAX_HOSTS / 2)
        .map(|rate| Shaper {
            rate,
            burst: settings.get("shaper.burst"),
            overhead: told.map_or(FRAME_OVERHEAD, |it| it.overhead),
        })
        .collect();
    if shapers.is_empty() {
        let message = "a shaper needs a rate, and its host's contract states none: \
                       add rate = \"100Mbit\", say, under [shaper]";
        return Err(settings.mistake(&["shaper.rate", "contract.cir", "algorithms"], message));
    }
    Ok(shapers)
}
