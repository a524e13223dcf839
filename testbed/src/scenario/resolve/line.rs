//! From the settings of one point to the contract and the line, with their defaults.

use estp_units::{Burst, Rate, Share, Size, Span};

use crate::line::{bytes_in, Bottleneck, Green, Line, Loss, Policer, Red};
use crate::plan::Contract;
use crate::scenario::keys::{LEAST_BURST, LEAST_RATE, MAX_BUFFER, MAX_LOSS_PERIOD, MAX_RATE};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;
use crate::scenario::value::Value;

/// An untagged Ethernet frame's header and checksum.
pub const FRAME_OVERHEAD: u32 = 18;
/// The kernel keeps a bucket's depth as a time, in 32 bits of 64 ns.
const DEEPEST_BUCKET: Span = Span::from_secs(250);

pub fn contract(settings: &Settings) -> Checked<Option<Contract>> {
    let overhead = settings.get("contract.overhead").unwrap_or(FRAME_OVERHEAD);
    if settings.get("contract.enabled") == Some(false) {
        return Ok(None);
    }
    let auto = settings.is("contract.cir", "auto");
    if auto && settings.has("contract.excess") {
        let message = "with cir = \"auto\" there is no CIR to add an excess to: \
                       give a ceiling as eir, and the line's real rates under [policer]";
        return Err(settings.mistake(&["contract.excess"], message));
    }
    let Some(cir) = settings.get("contract.cir").or(auto.then_some(Rate::ZERO)) else {
        return refuse_any(settings, "contract", "a contract needs its cir").map(|()| None);
    };
    let ceiling = ceiling(settings, "contract", cir)?.unwrap_or(cir);
    if !auto && ((!cir.is_zero() && cir < LEAST_RATE) || ceiling < LEAST_RATE) {
        let message = format!(
            "contract.cir: {cir} is out of range: it goes from {LEAST_RATE} to {MAX_RATE}, \
             or is 0 beside an excess"
        );
        return Err(settings.mistake(&["contract.cir"], message));
    }
    Ok(Some(Contract {
        cir,
        ceiling,
        cbs: burst(settings, "contract.cbs", cir)?,
        ebs: burst(settings, "contract.ebs", ceiling)?,
        overhead,
        auto,
    }))
}

/// From the `eir` or the `excess` of a section.
fn ceiling(settings: &Settings, section: &str, cir: Rate) -> Checked<Option<Rate>> {
    let sum = |more: Rate| Rate::from_bps(cir.bps() + more.bps());
    let key = format!("{section}.eir");
    match settings.get::<Rate>(&key) {
        Some(ceiling) if ceiling < cir => {
            let message = format!(
                "eir is the ceiling, and {ceiling} is below the cir of {cir}: \
                 write excess = \"{ceiling}\", or eir = \"{}\"",
                sum(ceiling)
            );
            Err(settings.mistake(&[&key], message))
        }
        ceiling => Ok(ceiling.or(settings.get(&format!("{section}.excess")).map(sum))),
    }
}

/// A size, or a time at `rate`.
fn burst(settings: &Settings, key: &str, rate: Rate) -> Checked<Option<Size>> {
    let Some(time) = settings.get::<Span>(key) else {
        return Ok(settings.get(key));
    };
    let size = Burst::Time(time).at(rate);
    let message = if rate.is_zero() {
        "a time needs a stated rate: give this burst as a size, such as \"64kB\"".into()
    } else if !(LEAST_BURST..=MAX_BUFFER).contains(&size) {
        format!("{time} at {rate} is {size}, and a burst goes from {LEAST_BURST} to {MAX_BUFFER}")
    } else {
        return Ok(Some(size));
    };
    Err(settings.mistake(&[key], message))
}

pub fn line(settings: &Settings, contract: Option<Contract>) -> Checked<Line> {
    let rtt = (settings.get::<Span>("path.rtt")).ok_or_else(|| {
        settings.mistake(
            &[],
            "the round trip is missing: add rtt = \"30ms\", say, under [path]",
        )
    })?;
    let mut line = Line {
        port: settings.get("path.port").unwrap_or(Rate::from_mbit(1000)),
        mtu: settings.get("path.mtu").unwrap_or(1500),
        rtt,
        jitter: settings.get("path.jitter").unwrap_or(Span::ZERO),
        reorder: settings.get("path.reorder").unwrap_or(Share::ZERO),
        reorder_delay: settings
            .get("path.reorder_delay")
            .unwrap_or(Span::from_millis(1)),
        loss: loss(settings)?,
        policer: None,
        bottleneck: None,
    };
    if line.jitter > rtt {
        let message = format!("the jitter can't be more than the round trip of {rtt}");
        return Err(settings.mistake(&["path.jitter"], message));
    }
    if line.reorder.fraction() > 0.5 {
        return Err(settings.mistake(&["path.reorder"], "at most 50% of the frames can be late"));
    }
    if line.loss == Loss::Angulo && contract.is_none_or(|it| it.auto) {
        let message = "Angulo's schedule compares the throughput with the CIR: add a [contract]";
        return Err(settings.mistake(&["path.loss_pattern"], message));
    }
    line.policer = policer(settings, contract, line.mtu)?;
    line.bottleneck = bottleneck(settings, contract, &line)?;
    if let Some(policer) = line.policer.filter(|policer| policer.cir > line.port) {
        let message = format!(
            "a CIR of {} doesn't fit the port of {}: set port under [path]",
            policer.cir, line.port
        );
        return Err(settings.mistake(&["policer.cir", "contract.cir"], message));
    }
    Ok(line)
}

fn loss(settings: &Settings) -> Checked<Loss> {
    if settings.get("path.blackout") == Some(true) {
        return Ok(Loss::Blackout);
    }
    if let Some(frames) = settings.get("path.loss_every") {
        return Ok(Loss::Every(frames));
    }
    let share = settings.get("path.loss").unwrap_or(Share::ZERO);
    if settings.is("path.loss_pattern", "angulo") && share.is_zero() {
        return Ok(Loss::Angulo);
    }
    patterned(settings, share)
}

/// A share of loss, in the scenario's pattern.
pub fn patterned(settings: &Settings, share: Share) -> Checked<Loss> {
    let keys = ["path.loss", "path.loss_every", "path.loss_pattern"];
    let mistake = |message: &str| settings.mistake(&keys, message);
    let burst = settings.get::<u32>("path.loss_burst");
    let implied = if burst.is_some() { "bursty" } else { "random" };
    let pattern = match settings.has("path.loss_every") {
        true => "periodic".into(),
        false => settings
            .get("path.loss_pattern")
            .unwrap_or(implied.to_owned()),
    };
    match pattern.as_str() {
        _ if share.is_zero() => Ok(Loss::None),
        _ if share.fraction() >= 1.0 => Ok(Loss::Blackout),
        "angulo" => Err(mistake(
            "Angulo's schedule sets the loss itself: drop loss or the pattern",
        )),
        "periodic" => match (1.0 / share.fraction()).round() as u64 {
            frames @ 2..=MAX_LOSS_PERIOD => Ok(Loss::Every(frames as u32)),
            _ => Err(mistake(
                "periodic loss goes from 0.01% to 50%, also on each leg",
            )),
        },
        "bursty" if share.fraction() > 0.5 => Err(mistake("bursty loss goes up to 50%")),
        "bursty" => Ok(Loss::Bursty {
            share,
            frames: burst.unwrap_or(4),
        }),
        _ => Ok(Loss::Random(share)),
    }
}

fn policer(settings: &Settings, contract: Option<Contract>, mtu: u32) -> Checked<Option<Policer>> {
    // A shaper enforces the contract in the policer's place.
    let by_default =
        !settings.is("bottleneck.kind", "shaper") || !settings.part("policer").0.is_empty();
    if !settings.get("policer.enabled").unwrap_or(by_default) {
        return Ok(None);
    }
    let Some(cir) = settings
        .get("policer.cir")
        .or(contract.filter(|it| !it.auto).map(|it| it.cir))
    else {
        let message = "a policer needs a cir, of its own or from the [contract]";
        return refuse_any(settings, "policer", message).map(|()| None);
    };
    let stated = contract.filter(|it| !it.auto);
    let told_excess = stated.map_or(0, |it| it.ceiling.bps() - it.cir.bps());
    let own_excess = ceiling(settings, "policer", cir)?.map(|it| it.bps() - cir.bps());
    let excess = Rate::from_bps(own_excess.unwrap_or(told_excess));
    let told_overhead = contract.map_or(FRAME_OVERHEAD, |it| it.overhead);
    let overhead = settings.get("policer.overhead").unwrap_or(told_overhead);
    let frame = u64::from(mtu + overhead);
    let main = if cir.is_zero() { excess } else { cir };
    if main.is_zero() {
        let message = "a policer with a cir of 0 needs an excess";
        return Err(settings.mistake(&["policer.excess", "policer.cir"], message));
    }
    let usual = Size::from_bytes(bytes_in(Span::from_millis(20), main).max(2 * frame));
    let cbs = burst(settings, "policer.cbs", cir)?
        .or(contract.and_then(|it| it.cbs))
        .unwrap_or(usual);
    let ebs = burst(
        settings,
        "policer.ebs",
        Rate::from_bps(cir.bps() + excess.bps()),
    )?
    .or(contract.and_then(|it| it.ebs))
    .unwrap_or(cbs);
    let blame = [
        "policer.ebs",
        "contract.ebs",
        "policer.cbs",
        "contract.cbs",
        "policer.excess",
    ];
    for (rate, burst, keys) in [(cir, cbs, &blame[2..]), (excess, ebs, &blame[..])] {
        let most = Size::from_bytes(bytes_in(DEEPEST_BUCKET, rate));
        if !rate.is_zero() && (burst.bytes() < frame || burst > most) {
            let message = format!("at {rate}, a bucket holds from one frame ({frame}B) to {most}");
            return Err(settings.mistake(keys, message));
        }
    }
    Ok(Some(Policer {
        cir,
        cbs,
        excess,
        ebs,
        overhead,
        excess_loss: settings.get("policer.excess_loss").unwrap_or(Share::ZERO),
    }))
}

fn bottleneck(
    settings: &Settings,
    contract: Option<Contract>,
    line: &Line,
) -> Checked<Option<Bottleneck>> {
    let shaper = settings.is("bottleneck.kind", "shaper");
    let shaped = contract.filter(|_| shaper);
    let Some(rate) = settings
        .get("bottleneck.rate")
        .or(shaped.filter(|it| !it.auto).map(|it| it.ceiling))
    else {
        return refuse_any(settings, "bottleneck", "a bottleneck needs its rate").map(|()| None);
    };
    let frame = u64::from(line.mtu) + 14;
    let depth = |key| match settings.value(key)? {
        Value::Count(frames) => Some(frames * frame),
        Value::Span(span) => Some(bytes_in(*span, rate)),
        _ => settings.get(key).map(Size::bytes),
    };
    let queue = depth("bottleneck.queue").unwrap_or(bytes_in(line.rtt, rate).max(10 * frame));
    if !(frame..=1_000_000_000).contains(&queue) {
        let message = format!("a queue holds from one frame to 1GB, and this is {queue}B");
        return Err(settings.mistake(&["bottleneck.queue", "bottleneck.rate"], message));
    }
    let min = depth("bottleneck.red_min").unwrap_or((queue / 4).max(frame));
    let max = depth("bottleneck.red_max").unwrap_or((3 * min).min(queue));
    let probability = settings.get("bottleneck.red_probability");
    let red = settings.is("bottleneck.kind", "red").then_some(Red {
        min: Size::from_bytes(min),
        max: Size::from_bytes(max),
        probability: probability.unwrap_or(Share::from_percent(10.0)),
    });
    if red.is_some_and(|red| min < frame || min >= max || max > queue || red.probability.is_zero())
    {
        let keys = [
            "bottleneck.red_min",
            "bottleneck.red_max",
            "bottleneck.kind",
        ];
        let message = "RED needs one frame ≤ red_min < red_max ≤ queue, and a probability above 0";
        return Err(settings.mistake(&keys, message));
    }
    if red.is_some_and(|red| !red.is_steep_enough()) {
        let keys = [
            "bottleneck.red_probability",
            "bottleneck.red_max",
            "bottleneck.kind",
        ];
        let message = "RED's probability must rise by at least 0.05% for each MB from red_min to \
                       red_max: raise red_probability, or lower red_max";
        return Err(settings.mistake(&keys, message));
    }
    let green = match settings.get::<String>("bottleneck.green").as_deref() {
        Some("protected") => Green::Protected,
        Some("first") => Green::First,
        _ => Green::Equal,
    };
    if green != Green::Equal && line.policer.is_none_or(|policer| policer.cir >= rate) {
        let message = "to favour green frames, there must be a policer with a cir below this rate";
        return Err(settings.mistake(&["bottleneck.green"], message));
    }
    let burst = settings
        .get("bottleneck.burst")
        .or(shaped.and_then(|it| it.cbs));
    let told_overhead = shaped.map_or(FRAME_OVERHEAD, |it| it.overhead.max(14));
    Ok(Some(Bottleneck {
        rate,
        overhead: settings.get("bottleneck.overhead").unwrap_or(told_overhead),
        burst: burst.filter(|_| shaper),
        queue: Size::from_bytes(queue),
        red,
        ecn: settings.get("bottleneck.ecn").unwrap_or(false),
        green,
    }))
}

/// Refuses the keys of a section that lacks what it can't do without.
fn refuse_any(settings: &Settings, section: &str, message: &str) -> Checked<()> {
    let part = settings.part(section);
    match part.0.keys().next() {
        Some(key) => Err(part.mistake(&[key], message)),
        None => Ok(()),
    }
}
