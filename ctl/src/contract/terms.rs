//! A prefix and its terms as people state them, on the command line or in a file.

use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_law::terms::{self as law, ContractError, MAX_CBS, MAX_RATE, MIN_CBS, MIN_RATE};
use estp_law::units::{self, Bytes};
use estp_law::Contract;
use estp_protocol::message::USUAL_OVERHEAD;
use estp_protocol::prefix::{Prefix, PrefixError};
use estp_units::{suggest, Rate, Size};
use std::net::IpAddr;

/// The module uses its own `mss`. This one only completes a contract that is checked here.
pub const USUAL_MSS: Bytes = Bytes(1460);
pub const KEYS: [&str; 5] = ["cir", "eir", "excess", "cbs", "overhead"];
/// No bucket is smaller than a frame, so a smaller bare number was meant in kB.
const LEAST_BARE_CBS: u64 = 1500;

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

/// The terms that were given so far.
#[derive(Default)]
pub struct Terms {
    cir: Option<Rate>,
    eir: Option<Rate>,
    excess: Option<Rate>,
    cbs: Option<u64>,
    overhead: Option<u64>,
}

impl Terms {
    /// From words such as `cir 100 Mbit/s cbs=250kB`.
    pub fn from_words(words: &[String]) -> Result<Self> {
        let is_key = |word: &&str| KEYS.iter().any(|key| key.eq_ignore_ascii_case(word));
        let words = words.iter().flat_map(|word| word.split(['=', ' ']));
        let mut words = words.filter(|word| !word.is_empty()).peekable();
        let mut terms = Self::default();
        while let Some(key) = words.next() {
            let mut value = words
                .next_if(|word| !is_key(word))
                .unwrap_or_default()
                .to_owned();
            // A unit may be a word of its own.
            if value.ends_with(|c: char| c.is_ascii_digit()) {
                let is_unit = |word: &&str| {
                    let text = format!("1{word}");
                    word.starts_with(char::is_alphabetic)
                        && (text.parse::<Rate>().is_ok()
                            || text.parse::<Size>().is_ok()
                            || word.contains('/')
                            || word.ends_with("ps"))
                };
                value.extend(words.next_if(is_unit));
            }
            terms.state(key, &value)?;
        }
        Ok(terms)
    }

    /// Takes one term.
    pub fn state(&mut self, key: &str, value: &str) -> Result<()> {
        fn once<T>(slot: &mut Option<T>, key: &str, value: Result<T>) -> Result<()> {
            let value = value.with_context(|| key.to_owned())?;
            ensure!(
                slot.replace(value).is_none(),
                "{key} is given twice: keep one"
            );
            Ok(())
        }
        let (key, value) = (key.trim().to_lowercase(), value.trim());
        ensure!(
            !value.is_empty() || !KEYS.contains(&&*key),
            "{key} has no value: give one, as in cir 100Mbit cbs 250kB overhead 22"
        );
        let rate = || Ok(value.parse::<Rate>()?);
        match &*key {
            "cir" => once(&mut self.cir, &key, rate()),
            "eir" => once(&mut self.eir, &key, rate()),
            "excess" => once(&mut self.excess, &key, rate()),
            "cbs" => once(&mut self.cbs, &key, parse_cbs(value)),
            "overhead" => once(&mut self.overhead, &key, parse_overhead(value)),
            _ => match suggest(&key, KEYS.into_iter().chain(["prefix"])) {
                Some(meant) if meant != key => {
                    bail!("{} is not a term: did you mean {meant}?", quoted(&key))
                }
                _ => bail!("{} is not a term: use {}", quoted(&key), KEYS.join(", ")),
            },
        }
    }

    /// Checks the terms, as the module will.
    pub fn contract(&self) -> Result<Contract> {
        let cir = (self.cir).context("cir is missing: give the committed rate, such as 100Mbit")?;
        let ceiling = match (self.eir, self.excess) {
            (Some(_), Some(_)) => bail!(
                "both eir and excess are given: keep eir for the ceiling, \
                 or excess for the carrier's figure on top of the cir"
            ),
            (_, Some(excess)) => Rate::from_bps(cir.bps().saturating_add(excess.bps())),
            (eir, None) => eir.unwrap_or_default(),
        };
        let checked = Contract::new(law::Terms {
            cir: units::Rate(cir.bps()),
            eir: units::Rate(ceiling.bps()),
            cbs: Bytes(self.cbs.unwrap_or(0)),
            overhead: self.overhead.map_or(USUAL_OVERHEAD, Bytes),
            mss: USUAL_MSS,
            ..law::Terms::default()
        });
        // The law's own messages are in the bare units of module parameters.
        let (least, most) = (Rate::from_bps(MIN_RATE.0), Rate::from_bps(MAX_RATE.0));
        checked.map_err(|error| match error {
            ContractError::Cir(_) => anyhow!("cir {cir} is out of range: give {least} to {most}"),
            ContractError::Eir(_) => {
                anyhow!("the ceiling of {ceiling} is over the limit of {most}")
            }
            ContractError::EirBelowCir { .. } => anyhow!(
                "eir {ceiling} is below cir {cir}. eir is the ceiling: for {ceiling} on top of \
                 the cir, use excess {ceiling} or eir {}",
                Rate::from_bps(cir.bps() + ceiling.bps())
            ),
            ContractError::Cbs(cbs) => anyhow!(
                "cbs {} is out of range: give {} to {}, or leave it out if it is unknown",
                Size::from_bytes(cbs.0),
                Size::from_bytes(MIN_CBS.0),
                Size::from_bytes(MAX_CBS.0)
            ),
            other => anyhow!("{other}"),
        })
    }
}

/// A bare number is bytes, as for the module and in the probe's JSON.
fn parse_cbs(text: &str) -> Result<u64> {
    match text.parse() {
        Ok(bare @ 1..LEAST_BARE_CBS) => bail!("{bare} has no unit: write {bare}kB or {bare}B"),
        Ok(bytes) => Ok(bytes),
        Err(_) => Ok(text.parse::<Size>()?.bytes()),
    }
}

fn parse_overhead(text: &str) -> Result<u64> {
    let bytes = text.parse().or_else(|_| text.parse().map(Size::bytes));
    bytes.map_err(|_| {
        let text = quoted(text);
        anyhow!("{text} is not a number of bytes: use 18 untagged, or 22 with a VLAN tag")
    })
}

/// The terms as `contract set` takes them.
pub fn words(contract: &Contract) -> String {
    let mut words = format!("cir {}", Rate::from_bps(contract.cir().0));
    if contract.ceiling() > contract.cir() {
        words += &format!(" eir {}", Rate::from_bps(contract.ceiling().0));
    }
    words.extend((contract.cbs()).map(|cbs| format!(" cbs {}", Size::from_bytes(cbs.0))));
    if contract.overhead() != USUAL_OVERHEAD {
        words += &format!(" overhead {}", contract.overhead().0);
    }
    words
}
