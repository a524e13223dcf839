//! A contract with all that it covers, and the rules that hold among several.

use crate::devices;
use crate::output::shell_word;
use anyhow::{bail, Result};
use estp_law::terms::MAX_RATE;
use estp_protocol::definition::{Definition, Key, WithinError};
use estp_protocol::message::{MAX_CONTRACTS, USUAL_OVERHEAD};
use estp_protocol::prefix::Prefix;
use estp_units::{suggest, Rate, Size};
use std::collections::{BTreeMap, BTreeSet, HashMap};

pub type Contracts = BTreeMap<Key, Spec>;

/// One contract, as a command or a file specifies it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spec {
    pub definition: Definition,
    /// For a contract without a name, its one prefix.
    pub prefixes: BTreeSet<Prefix>,
    /// Whether its routes are to select `estp`. The module doesn't know this.
    pub route: bool,
}

impl From<Definition> for Spec {
    fn from(definition: Definition) -> Self {
        let prefixes = match definition.key {
            Key::Prefix(prefix) => [prefix].into(),
            Key::Name(_) => [].into(),
        };
        Self {
            definition,
            prefixes,
            route: false,
        }
    }
}

impl Spec {
    pub fn key(&self) -> Key {
        self.definition.key
    }

    pub fn name(&self) -> Option<String> {
        matches!(self.key(), Key::Name(_)).then(|| self.key().to_string())
    }

    pub fn device_name(&self) -> Option<String> {
        let device = self.definition.device?;
        Some(String::from_utf8_lossy(device.as_bytes()).into())
    }

    /// The name of its device, if that should be in this network namespace and isn't.
    pub fn missing_device(&self) -> Option<String> {
        let is_missing = devices::is_missing(&self.definition.device?);
        self.device_name().filter(|_| is_missing)
    }

    pub fn covers_nothing(&self) -> bool {
        self.prefixes.is_empty() && self.definition.device.is_none()
    }

    pub fn is_same_in_kernel(&self, other: &Self) -> bool {
        (&self.definition, &self.prefixes) == (&other.definition, &other.prefixes)
    }

    /// The terms that differ from what is assumed, each with its value. `none` has none.
    pub fn terms(&self) -> Vec<(&'static str, String)> {
        let Some(contract) = self.definition.contract else {
            return Vec::new();
        };
        let (cir, ceiling) = (contract.cir(), contract.ceiling());
        let implied_ceiling = if contract.is_auto() { MAX_RATE } else { cir };
        let size = |bytes| Size::from_bytes(bytes).to_string();
        let cir = match cir.0 {
            _ if contract.is_auto() => "auto".into(),
            0 => "0".into(),
            bps => Rate::from_bps(bps).to_string(),
        };
        let overhead = Some(contract.overhead()).filter(|it| *it != USUAL_OVERHEAD);
        let terms = [
            ("cir", Some(cir)),
            (
                "eir",
                (ceiling != implied_ceiling).then(|| Rate::from_bps(ceiling.0).to_string()),
            ),
            ("cbs", contract.cbs().map(|it| size(it.0))),
            ("ebs", contract.ebs().map(|it| size(it.0))),
            ("overhead", overhead.map(|it| it.0.to_string())),
            ("within", self.definition.within.map(|it| it.to_string())),
        ];
        terms
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }

    /// The arguments of `contract set` that state it, quoted for a shell.
    pub fn words(&self) -> String {
        let mut words = vec![self.key().to_string()];
        if self.name().is_some() && !self.prefixes.is_empty() {
            let prefixes: Vec<_> = self.prefixes.iter().map(Prefix::to_string).collect();
            words.extend(["to".into(), prefixes.join(",")]);
        }
        words.extend(
            self.device_name()
                .into_iter()
                .flat_map(|name| ["dev".into(), name]),
        );
        words.extend(self.definition.contract.is_none().then(|| "none".into()));
        words.extend(
            self.terms()
                .into_iter()
                .flat_map(|(key, value)| [key.into(), value]),
        );
        words
            .iter()
            .map(|word| shell_word(word))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// Checks contracts against one another, as the module will. `place` tells where one was stated.
pub fn check(contracts: &Contracts, place: impl Fn(&Key) -> Option<String>) -> Result<()> {
    let start = |key| place(key).map(|it| it + ": ").unwrap_or_default();
    let (mut prefixes, mut devices) = (HashMap::new(), HashMap::new());
    for (key, spec) in contracts {
        let shared = (spec.prefixes.iter())
            .find_map(|it| Some((it.to_string(), prefixes.insert(it, key)?)))
            .or_else(|| {
                Some((
                    spec.device_name()?,
                    devices.insert(spec.definition.device, key)?,
                ))
            });
        if let Some((what, other)) = shared {
            let there = place(other)
                .map(|it| format!(" on {it}"))
                .unwrap_or_default();
            bail!(
                "{}{what} would be in two contracts, {key} and {other}{there}: take it out of one",
                start(key)
            );
        }
        if prefixes.len() > MAX_CONTRACTS && contracts.len() <= MAX_CONTRACTS {
            bail!(
                "{}a host holds at most {MAX_CONTRACTS} prefixes: merge some",
                start(key)
            );
        }
        if let Err(error) = spec
            .definition
            .level(|key| Some(&contracts.get(key)?.definition))
        {
            bail!("{}{}", start(key), explain(contracts, key, error));
        }
    }
    Ok(())
}

fn explain(contracts: &Contracts, key: &Key, error: WithinError) -> String {
    match error {
        WithinError::Unknown(outer) => {
            let names = contracts
                .values()
                .filter(|it| it.key() != *key)
                .filter_map(Spec::name);
            let cure = match suggest(&outer.to_string(), names) {
                Some(meant) => format!("set that one first, or write {meant} if that is meant"),
                None => "set that one first".into(),
            };
            format!("{key} is within {outer}, and no contract has that name: {cure}")
        }
        WithinError::NoTerms(outer) => {
            format!("{key} is within {outer}, which is none: give that one terms")
        }
        WithinError::TooDeep => {
            let mut chain = vec![*key];
            let mut is_circle = false;
            while let Some(next) = contracts
                .get(&chain[chain.len() - 1])
                .and_then(|it| it.definition.within)
            {
                is_circle = chain.contains(&next);
                chain.push(next);
                if is_circle || chain.len() > 20 {
                    break;
                }
            }
            let chain = chain
                .iter()
                .map(Key::to_string)
                .collect::<Vec<_>>()
                .join(" within ");
            match is_circle {
                true => format!("{chain} is a circle: take within out of the outermost"),
                false => format!("{chain} is too long a chain: a contract that others are within can't be within another"),
            }
        }
    }
}
