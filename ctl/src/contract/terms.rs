//! A contract as people state it, on the command line or in a file.

use super::Spec;
use crate::devices;
use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_law::terms::{self as law, ContractError, MAX_CBS, MAX_RATE, MIN_CBS, MIN_RATE};
use estp_law::units::{self, Bytes};
use estp_law::Contract;
use estp_protocol::definition::{Definition, Device, Key, Name};
use estp_protocol::message::USUAL_OVERHEAD;
use estp_protocol::prefix::{Prefix, PrefixError};
use estp_units::{Burst, Rate, Size, Span, Term};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

/// The module uses its own `mss`. This one only completes a contract that is checked here.
pub const USUAL_MSS: Bytes = Bytes(1460);
const NEEDS_NAME: &str = "several prefixes need a name: write NAME to PREFIX,PREFIX";
/// The keys beside the terms, each with its other spellings.
const OTHER_KEYS: [(&str, &[&str]); 6] = [
    ("name", &[]),
    ("prefix", &["prefixes", "to"]),
    ("dev", &["device", "interface"]),
    ("within", &[]),
    ("none", &[]),
    ("route", &[]),
];

/// `text` in quotes for a message: escaped, and cut short.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// `192.0.2.0/24`, `2001:db8::/32`, a single address, or `default`.
pub fn parse_prefix(text: &str) -> Result<Prefix> {
    let text = text.trim();
    if text.eq_ignore_ascii_case("default") {
        return Ok(Prefix::DEFAULT);
    }
    let no_prefix = || {
        let text = quoted(text);
        anyhow!("{text} is not a prefix: write one like 192.0.2.0/24 or 2001:db8::/32, or default")
    };
    let (address, length) = text
        .split_once('/')
        .map_or((text, None), |(a, l)| (a, Some(l)));
    let address = address.trim().trim_start_matches('[').trim_end_matches(']');
    let address: IpAddr = address.parse().map_err(|_| no_prefix())?;
    let Some(length) = length.map(str::trim) else {
        return Ok(Prefix::host(address));
    };
    let length = match (length.parse::<u32>(), length.parse(), address) {
        (Ok(length), ..) => length,
        (_, Ok(IpAddr::V4(mask)), IpAddr::V4(_))
            if (!mask).to_bits().leading_zeros() == mask.to_bits().count_ones() =>
        {
            mask.to_bits().count_ones()
        }
        _ => return Err(no_prefix()),
    };
    Prefix::new(address, length.try_into().unwrap_or(u8::MAX)).map_err(|error| match error {
        PrefixError::TooLong => {
            let most = if address.is_ipv4() { 32 } else { 128 };
            anyhow!("{address}/{length} is too long a prefix: the address has {most} bits")
        }
        PrefixError::HostBits(network) => anyhow!(
            "{address}/{length} has bits beyond its length: write {network} for the network, \
             or {} for the one host",
            Prefix::host(address)
        ),
    })
}

fn parse_name(text: &str) -> Result<Name> {
    Name::new(text.trim().as_bytes()).with_context(|| {
        format!(
            "{} is not a name: use 1 to {} bytes without / or :, and not just a number, \
             an option or default",
            quoted(text),
            Name::MAX_BYTES
        )
    })
}

/// A contract's prefix or name.
pub fn parse_key(text: &str) -> Result<Key> {
    let text = text.trim();
    let is_address =
        text.contains(['/', ':']) || text.chars().all(|c| c.is_ascii_digit() || c == '.');
    match is_address || text.eq_ignore_ascii_case("default") {
        true => parse_prefix(text).map(Key::Prefix),
        false => parse_name(text).map(Key::Name),
    }
}

/// Our spelling of a key of a contract.
pub fn canonical(key: &str) -> Option<&'static str> {
    let lower = key.trim().to_lowercase();
    let other = OTHER_KEYS
        .iter()
        .find(|(name, others)| *name == lower || others.contains(&&*lower));
    other.map(|it| it.0).or(Term::named(key).map(Term::name))
}

/// What was stated of one contract so far.
#[derive(Default)]
pub struct Statement {
    /// Each key that was given, and how it was spelled.
    given: BTreeMap<&'static str, String>,
    name: Option<Name>,
    prefixes: BTreeSet<Prefix>,
    device: Option<Device>,
    within: Option<Key>,
    is_none: bool,
    is_auto: bool,
    route: bool,
    cir: Option<Rate>,
    eir: Option<Rate>,
    excess: Option<Rate>,
    cbs: Option<Burst>,
    ebs: Option<Burst>,
    overhead: Option<u64>,
}

impl Statement {
    /// From a prefix or name, and `arguments` such as `to 192.0.2.0/24 cir 100 Mbit/s cbs=250kB`.
    pub fn from_words(subject: &str, arguments: &[String]) -> Result<Self> {
        let mut statement = Self::default();
        let is_list = subject
            .split(',')
            .skip(1)
            .any(|it| parse_prefix(it).is_ok());
        ensure!(!is_list, NEEDS_NAME);
        let key = parse_key(subject)?;
        statement.state(
            if matches!(key, Key::Name(_)) {
                "name"
            } else {
                "prefix"
            },
            subject,
        )?;
        let takes_text = |key: &str| matches!(canonical(key), Some("within" | "dev"));
        let mut words: Vec<&str> = Vec::new();
        for argument in arguments {
            match argument.split_once('=') {
                _ if words.last().is_some_and(|it| takes_text(it)) => words.push(argument),
                Some((key, text)) if takes_text(key) => words.extend([key, text]),
                // Junos ends each term with a semicolon.
                _ => words.extend(argument.split(['=', ' ', ';']).filter(|it| !it.is_empty())),
            }
        }
        let mut words = words.into_iter().peekable();
        while let Some(word) = words.next() {
            let mut value = match canonical(word) {
                Some("none") => "true",
                Some("route") => bail!("route is an option here: write --route"),
                Some("prefix") if matches!(key, Key::Prefix(_)) => {
                    bail!(NEEDS_NAME)
                }
                _ => (words
                    .next_if(|it| takes_text(word) || canonical(it).is_none_or(|it| it == "none")))
                .unwrap_or_default(),
            }
            .to_owned();
            if canonical(word) == Some("prefix") {
                let is_prefix = |it: &&str| it.contains([',', '.', ':']) && canonical(it).is_none();
                while let Some(more) = words.next_if(is_prefix) {
                    value = format!("{value},{more}");
                }
            } else if Term::named(word).is_some() {
                // The groups of a long number, and its unit, may be words of their own. So may a
                // unit that we don't know, which must not leave the number to be read without it.
                while value.ends_with(|c: char| c.is_ascii_digit()) {
                    let has_no_value = words
                        .clone()
                        .nth(1)
                        .is_none_or(|it| canonical(it).is_some());
                    let Some(more) = words.next_if(|it| {
                        it.starts_with(|c: char| c.is_ascii_digit())
                            || is_unit(it.trim_end_matches(','))
                            || (has_no_value && canonical(it).is_none())
                    }) else {
                        break;
                    };
                    value = format!("{value} {more}");
                }
                value.truncate(value.trim_end_matches(',').len());
            }
            statement.state(word, &value)?;
        }
        Ok(statement)
    }

    /// Takes one key. Several prefixes are parted by commas or spaces.
    pub fn state(&mut self, key: &str, value: &str) -> Result<()> {
        let (spelled, value) = (key.trim().to_lowercase(), value.trim());
        let Some(key) = canonical(key) else {
            let terms = Term::ALL.map(Term::name).join(", ");
            match Term::meant_by(&spelled, &OTHER_KEYS.map(|it| it.0)) {
                Some(meant) => bail!("{} is not a term: did you mean {meant}?", quoted(&spelled)),
                None => bail!(
                    "{} is not a term: use {terms}, dev or within",
                    quoted(&spelled)
                ),
            }
        };
        ensure!(
            !value.is_empty(),
            "{spelled} has no value: give one, as in cir 100Mbit cbs 250kB overhead 22"
        );
        match self.given.insert(key, spelled.clone()) {
            Some(earlier) if earlier == spelled => bail!("{spelled} is given twice: keep one"),
            Some(earlier) => bail!("{earlier} and {spelled} are the same term: keep one"),
            None if key == "prefix" => self.take_prefixes(value),
            None => self.take(key, value).context(spelled),
        }
    }

    fn take_prefixes(&mut self, list: &str) -> Result<()> {
        // One prefix may have spaces around its slash.
        let list = list.split('/').map(str::trim).collect::<Vec<_>>().join("/");
        for text in list
            .split([',', ' ', '\n', '\t'])
            .filter(|it| !it.is_empty())
        {
            self.prefixes.insert(parse_prefix(text)?);
        }
        Ok(())
    }

    fn take(&mut self, key: &str, value: &str) -> Result<()> {
        let lower = value.to_lowercase();
        let switch = || match &*lower {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(anyhow!("{} is neither true nor false", quoted(value))),
        };
        match key {
            "name" => self.name = Some(parse_name(value)?),
            "dev" => {
                self.device = Some(devices::named(value.as_bytes()).with_context(|| {
                    format!(
                        "{} is no device's name: give one that `ip link` lists",
                        quoted(value)
                    )
                })?)
            }
            "within" if lower == "default" => self.within = Some(Key::DEFAULT),
            "within" => self.within = Some(Key::Name(parse_name(value)?)),
            "none" => self.is_none |= switch()?,
            "route" => self.route = switch()?,
            "cir" if lower == "none" => self.is_none = true,
            "cir" if lower == "auto" => (self.cir, self.is_auto) = (Some(Rate::ZERO), true),
            "cir" => self.cir = Some(value.parse()?),
            "eir" => self.eir = Some(value.parse()?),
            "excess" => self.excess = Some(value.parse()?),
            "cbs" => self.cbs = Some(value.parse()?),
            "ebs" => self.ebs = Some(value.parse()?),
            _ => self.overhead = Some(parse_overhead(value)?),
        }
        Ok(())
    }

    /// Checks it all, as the module will.
    pub fn spec(self) -> Result<Spec> {
        let key = match (self.name, self.prefixes.first()) {
            (Some(name), _) => Key::Name(name),
            _ if self.device.is_some() => bail!("a device's contract needs a name, such as uplink"),
            _ if self.prefixes.len() > 1 => bail!("several prefixes need a name, such as paris"),
            (None, Some(prefix)) => Key::Prefix(*prefix),
            (None, None) => {
                bail!("prefix is missing: give one such as \"192.0.2.0/24\", or \"default\"")
            }
        };
        let contract = if self.is_none {
            let mut terms = ["eir", "excess", "cbs", "ebs", "overhead", "within"].into_iter();
            let needless = (self.cir.and(Some("cir")))
                .or(self.route.then_some("route"))
                .or(terms.find(|it| self.given.contains_key(it)));
            if let Some(needless) = needless {
                bail!("none means no contract, so it takes no {needless}: keep one of the two");
            }
            None
        } else {
            Some(self.contract()?)
        };
        let (device, within) = (self.device, self.within);
        Ok(Spec {
            definition: Definition {
                key,
                contract,
                device,
                within,
            },
            prefixes: self.prefixes,
            route: self.route,
        })
    }

    fn spelled(&self, key: &'static str) -> &str {
        self.given.get(key).map_or(key, String::as_str)
    }

    fn contract(&self) -> Result<Contract> {
        let missing =
            "cir is missing: give the committed rate, such as 100Mbit, or auto if it is unknown";
        let (cir, eir) = (self.cir.context(missing)?, self.spelled("eir"));
        let ceiling = match (self.eir, self.excess) {
            (Some(_), Some(_)) => bail!(
                "both {eir} and excess are given: keep {eir} for the ceiling, \
                 or excess for the carrier's figure on top of the cir"
            ),
            (_, Some(_)) if self.is_auto => {
                bail!("cir auto has no rate that excess could add to: leave it out, or give the ceiling as eir")
            }
            (_, Some(excess)) => Rate::from_bps(cir.bps().saturating_add(excess.bps())),
            (eir, None) => eir.unwrap_or_default(),
        };
        let bytes = |key, burst: Option<Burst>, rate: Rate| match burst {
            Some(Burst::Time(time)) if rate.is_zero() => {
                bail!(
                    "{} {time} is a time, and there is no rate to turn it into bytes: give a size",
                    self.spelled(key)
                )
            }
            _ => Ok(Bytes(burst.map_or(0, |it| it.at(rate).bytes()))),
        };
        let checked = Contract::new(law::Terms {
            cir: units::Rate(cir.bps()),
            is_auto: self.is_auto,
            eir: units::Rate(ceiling.bps()),
            cbs: bytes("cbs", self.cbs, cir)?,
            ebs: bytes("ebs", self.ebs, ceiling.max(cir))?,
            overhead: self.overhead.map_or(USUAL_OVERHEAD, Bytes),
            mss: USUAL_MSS,
        });
        // The law's own messages are in the bare units of module parameters.
        let (least, most) = (Rate::from_bps(MIN_RATE.0), Rate::from_bps(MAX_RATE.0));
        let wrong_burst = |key, size: Bytes| {
            let [size, least, most] = [size, MIN_CBS, MAX_CBS].map(|it| Size::from_bytes(it.0));
            let key = self.spelled(key);
            anyhow!("{key} {size} is out of range: give {least} to {most}, or leave it out if it is unknown")
        };
        checked.map_err(|error| match error {
            ContractError::Cir(_) if cir.is_zero() => anyhow!(
                "cir 0 allows nothing: add the excess of a best-effort service, or write cir auto \
                 if the rate is unknown, or none for no contract"
            ),
            ContractError::Cir(_) => anyhow!("cir {cir} is out of range: give {least} to {most}"),
            ContractError::Eir(_) if ceiling < least => {
                anyhow!("the ceiling of {ceiling} is under the limit of {least}")
            }
            ContractError::Eir(_) => {
                anyhow!("the ceiling of {ceiling} is over the limit of {most}")
            }
            // Only EIR also means an amount on top of the CIR.
            ContractError::EirBelowCir { .. } if eir != "eir" => {
                anyhow!("{eir} {ceiling} is below cir {cir}, and it is the ceiling: check both, and their units")
            }
            ContractError::EirBelowCir { .. } => anyhow!(
                "eir {ceiling} is below cir {cir}. eir is the ceiling: for {ceiling} on top of \
                 the cir, use excess {ceiling} or eir {}",
                Rate::from_bps(cir.bps() + ceiling.bps())
            ),
            ContractError::Cbs(size) => wrong_burst("cbs", size),
            ContractError::Ebs(size) => wrong_burst("ebs", size),
            other => anyhow!("{other}"),
        })
    }
}

fn is_unit(word: &str) -> bool {
    let text = format!("1{word}");
    word.starts_with(char::is_alphabetic)
        && (text.parse::<Rate>().is_ok()
            || text.parse::<Size>().is_ok()
            || text.parse::<Span>().is_ok()
            || word.contains('/')
            || word.ends_with("ps")
            || matches!(word, "Kb" | "Mb" | "Gb"))
}

fn parse_overhead(text: &str) -> Result<u64> {
    let bytes = text.parse().or_else(|_| text.parse().map(Size::bytes));
    bytes.map_err(|_| {
        let text = quoted(text);
        anyhow!("{text} is not a number of bytes: use 18 untagged, or 22 with a VLAN tag")
    })
}
