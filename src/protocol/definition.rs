// SPDX-License-Identifier: GPL-2.0

//! What a contract is called, and where it stands among the others.

use super::prefix::Prefix;
use crate::law::terms::Contract;
use crate::law::units::Rate;
use core::fmt;

/// The most contracts that a connection keeps to: its own, and the one that this is within.
pub const MAX_DEPTH: usize = 2;

/// A contract's name: any text that can't be taken for a prefix or an option.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name([u8; Self::MAX_BYTES]);

impl Name {
    /// The longest, in UTF-8. The place of a dump must hold a name.
    pub const MAX_BYTES: usize = 32;

    /// Checks `bytes`.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let text = core::str::from_utf8(bytes).ok()?;
        let is_name = !text.chars().any(|c| c.is_control() || c == '/' || c == ':')
            && !bytes.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.'))
            && !bytes.eq_ignore_ascii_case(b"default")
            && !matches!(bytes, [b'-' | b' ', ..] | [.., b' ']);
        padded(bytes).filter(|_| is_name).map(Self)
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        core::str::from_utf8(unpadded(&self.0)).unwrap_or_default()
    }
}

/// A network device. It goes by its name, so it needn't exist yet, and may be made again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Device {
    /// The inode of its network namespace, since every container has an `eth0`.
    pub namespace: u32,
    /// Padded with zeros, as in `struct net_device`.
    pub name: [u8; 16],
}

impl Device {
    /// Checks that a device could have this `name`.
    pub fn new(namespace: u32, name: &[u8]) -> Option<Self> {
        let is_name = (1..16).contains(&name.len())
            && !matches!(name, b"." | b"..")
            && !(name.iter()).any(|byte| matches!(byte, 0 | b'\t'..=b'\r' | b' ' | b'/' | b':'));
        let name = padded(name).filter(|_| is_name)?;
        Some(Self { namespace, name })
    }

    /// Its name.
    pub fn as_bytes(&self) -> &[u8] {
        unpadded(&self.name)
    }
}

fn padded<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    let byte = |index| bytes.get(index).copied().unwrap_or(0);
    (bytes.len() <= N).then(|| core::array::from_fn(byte))
}

fn unpadded(bytes: &[u8]) -> &[u8] {
    bytes.split(|byte| *byte == 0).next().unwrap_or_default()
}

/// What tells one contract from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// The one prefix that it covers.
    Prefix(Prefix),
    /// Its name. It may then cover any number of prefixes, and a device.
    Name(Name),
}

impl Key {
    /// The default contract's.
    pub const DEFAULT: Self = Self::Prefix(Prefix::DEFAULT);
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::Name(name) => f.write_str(name.as_str()),
        }
    }
}

/// All that is stated of one contract, apart from the prefixes of a named one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Definition {
    /// Its prefix or name.
    pub key: Key,
    /// The terms, or `None` to keep its traffic out of every wider contract.
    pub contract: Option<Contract>,
    /// The device that it covers.
    pub device: Option<Device>,
    /// The contract that its traffic keeps to as well: a named one, or the default.
    pub within: Option<Key>,
}

impl Definition {
    /// A contract for just `prefix`.
    pub fn new(prefix: Prefix, contract: Contract) -> Self {
        Self {
            key: Key::Prefix(prefix),
            contract: Some(contract),
            device: None,
            within: None,
        }
    }

    /// Whether a client without the `EXTENDED` flag can read it: it has a prefix and a CIR.
    pub fn has_basic_form(&self) -> bool {
        matches!(self.key, Key::Prefix(_)) && self.contract.is_some_and(|it| it.cir() != Rate::ZERO)
    }

    /// Whether such a client sees all of it.
    pub fn is_basic(&self) -> bool {
        let has_ebs = self.contract.is_some_and(|it| it.ebs().is_some());
        self.has_basic_form() && self.within.is_none() && !has_ebs
    }

    /// How many contracts lie above this one, among those that `find` gives.
    pub fn level<'a>(&self, find: impl Fn(&Key) -> Option<&'a Self>) -> Result<usize, WithinError> {
        let mut above = self.within;
        for level in 0..MAX_DEPTH {
            let Some(key) = above else {
                return Ok(level);
            };
            if level == MAX_DEPTH - 1 {
                break;
            }
            let outer = find(&key).ok_or(WithinError::Unknown(key))?;
            if outer.contract.is_none() {
                return Err(WithinError::NoTerms(key));
            }
            above = outer.within;
        }
        Err(WithinError::TooDeep)
    }
}

/// Why a contract can't be within another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WithinError {
    /// There is no such contract.
    Unknown(Key),
    /// That one is `none`.
    NoTerms(Key),
    /// The chain is longer than [`MAX_DEPTH`], as a circle is too.
    TooDeep,
}
