// SPDX-License-Identifier: GPL-2.0

//! The messages of the generic netlink family. `docs/protocol.md` describes them.

use super::attribute::{Attribute, Attributes, Sink};
use super::prefix::{Prefix, PrefixError};
use crate::law::terms::{Contract, ContractError, Terms};
use crate::law::units::{Bytes, Rate};
use core::ffi::CStr;
use core::net::IpAddr;

/// The family's name.
pub const FAMILY: &CStr = c"estp";
/// The family's version.
pub const VERSION: u8 = 1;
/// The most contracts on a host, the default included.
pub const MAX_CONTRACTS: usize = 100_000;
/// Why one more is refused.
pub const TOO_MANY: &CStr = c"a host holds at most 100000 contracts: merge or delete some";
/// The overhead of a contract that states none: an untagged Ethernet frame's.
pub const USUAL_OVERHEAD: Bytes = Bytes(18);

/// The commands.
pub mod command {
    /// Dumps the contracts with their counters.
    pub const GET: u8 = 1;
    /// Dumps the default contract that the module's parameters gave, if they gave one.
    pub const GET_INITIAL: u8 = 2;
    /// Adds or changes one contract.
    pub const SET: u8 = 3;
    /// Removes one contract.
    pub const DELETE: u8 = 4;
    /// Replaces all contracts at once.
    pub const REPLACE: u8 = 5;
}

/// The types of the attributes.
#[allow(missing_docs, reason = "`docs/protocol.md` has a table of them")]
pub mod kind {
    pub const CONTRACT: u16 = 1;

    pub const DEFAULT: u16 = 2;
    pub const ADDRESS: u16 = 3;
    pub const LENGTH: u16 = 4;

    pub const CIR: u16 = 5;
    pub const EIR: u16 = 6;
    pub const CBS: u16 = 7;
    pub const OVERHEAD: u16 = 8;

    pub const FLOWS: u16 = 9;
    pub const BYTES: u16 = 10;
    pub const SENT: u16 = 11;
    pub const RETRANSMITTED: u16 = 12;
    pub const TRIPS: u16 = 13;
    pub const FLOOR: u16 = 14;
    pub const RATE: u16 = 15;
    pub const MODE: u16 = 16;
    pub const WAITING: u16 = 17;
    pub const LEARNED_RATE: u16 = 18;
    pub const LEARNED_BURST: u16 = 19;
    pub const SHARED: u16 = 20;
}

/// What is wrong with a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed<'a> {
    /// The cause and the cure.
    pub why: &'static CStr,
    /// The message from the attribute at fault on, or nothing if the fault is in no single one.
    pub place: &'a [u8],
}

type Parsed<'a, T> = Result<T, Malformed<'a>>;

const CUT_OFF: &CStr = c"an attribute is cut off, or its length is under 4";
const UNKNOWN: &CStr = c"this command takes no attribute of this type";

fn refuse<'a, T>(why: &'static CStr, place: &'a [u8]) -> Parsed<'a, T> {
    Err(Malformed { why, place })
}

/// The attributes that describe one contract, by type.
struct Fields<'a>([Option<Attribute<'a>>; kind::OVERHEAD as usize + 1]);

impl<'a> Fields<'a> {
    /// Takes the types from `DEFAULT` to `last`. Any other is an error if `is_strict`.
    fn new(bytes: &'a [u8], last: u16, is_strict: bool) -> Parsed<'a, Self> {
        let mut fields = Self(Default::default());
        for attribute in Attributes(bytes) {
            let attribute = attribute.or_else(|place| refuse(CUT_OFF, place))?;
            let is_known = (kind::DEFAULT..=last).contains(&attribute.kind);
            match fields.0.get_mut(usize::from(attribute.kind)) {
                Some(Some(_)) => return refuse(c"an attribute is given twice", attribute.place),
                Some(slot) if is_known => *slot = Some(attribute),
                _ if is_strict => return refuse(UNKNOWN, attribute.place),
                _ => {}
            }
        }
        Ok(fields)
    }

    fn get(&self, kind: u16) -> Option<Attribute<'a>> {
        *self.0.get(usize::from(kind))?
    }

    fn refuse<T>(&self, kind: u16, why: &'static CStr) -> Parsed<'a, T> {
        refuse(why, self.get(kind).map_or(&[], |found| found.place))
    }

    fn number(&self, kind: u16) -> Parsed<'a, Option<u64>> {
        match self.get(kind).map(|attribute| attribute.number()) {
            Some(None) => self.refuse(kind, c"a number takes 4 or 8 bytes"),
            number => Ok(number.flatten()),
        }
    }

    fn prefix(&self) -> Parsed<'a, Prefix> {
        let value = |kind| self.get(kind).map(|attribute| attribute.value);
        let length = self.number(kind::LENGTH)?;
        let (address, length) = match (value(kind::DEFAULT), value(kind::ADDRESS), length) {
            (Some([]), None, None) => return Ok(Prefix::DEFAULT),
            (None, Some(address), Some(length)) => (address, length),
            _ => {
                let why = c"give either an address and a length, or the empty flag for default";
                return self.refuse(kind::DEFAULT, why);
            }
        };
        let address = match (<[u8; 4]>::try_from(address), <[u8; 16]>::try_from(address)) {
            (Ok(ipv4), _) => ipv4.into(),
            (_, Ok(ipv6)) => ipv6.into(),
            _ => return self.refuse(kind::ADDRESS, c"an address takes 4 or 16 bytes"),
        };
        Prefix::new(address, length.try_into().unwrap_or(u8::MAX)).or_else(|error| match error {
            PrefixError::TooLong => self.refuse(
                kind::LENGTH,
                c"the length is over 32 for IPv4, or over 128 for IPv6",
            ),
            PrefixError::HostBits(_) => self.refuse(
                kind::ADDRESS,
                c"the address has bits beyond the length: clear them",
            ),
        })
    }

    fn contract(&self, mss: Bytes) -> Parsed<'a, Contract> {
        let Some(cir) = self.number(kind::CIR)? else {
            return refuse(c"the cir is missing", &[]);
        };
        let terms = Terms {
            cir: Rate(cir),
            eir: Rate(self.number(kind::EIR)?.unwrap_or(0)),
            cbs: Bytes(self.number(kind::CBS)?.unwrap_or(0)),
            overhead: self.number(kind::OVERHEAD)?.map_or(USUAL_OVERHEAD, Bytes),
            mss,
            ..Terms::default()
        };
        if terms.cir == Rate::ZERO {
            return self.refuse(kind::CIR, c"the cir is not 64 kbit/s to 400 Gbit/s");
        }
        Contract::new(terms).or_else(|error| {
            let (kind, why) = match error {
                ContractError::Cir(_) => (kind::CIR, c"the cir is not 64 kbit/s to 400 Gbit/s"),
                ContractError::Eir(_) => (kind::EIR, c"the eir is over 400 Gbit/s"),
                ContractError::EirBelowCir { .. } => (
                    kind::EIR,
                    c"the eir is below the cir. It is the ceiling: give the cir plus the excess",
                ),
                ContractError::Cbs(_) | ContractError::Ebs(_) => {
                    (kind::CBS, c"the cbs is not 0, or 64 bytes to 4 GiB")
                }
                ContractError::Overhead(_) => (kind::OVERHEAD, c"the overhead is over 512 bytes"),
                ContractError::Mss(_) => (kind::CONTRACT, c"the module's mss is out of range"),
            };
            self.refuse(kind, why)
        })
    }

    fn both(&self, mss: Bytes) -> Parsed<'a, (Prefix, Contract)> {
        Ok((self.prefix()?, self.contract(mss)?))
    }
}

/// Checks the request for a dump.
pub fn parse_get(bytes: &[u8]) -> Parsed<'_, ()> {
    match bytes {
        [] => Ok(()),
        _ => refuse(UNKNOWN, bytes),
    }
}

/// Parses the attributes of [`command::SET`], for a module with this `mss`.
pub fn parse_set(bytes: &[u8], mss: Bytes) -> Parsed<'_, (Prefix, Contract)> {
    Fields::new(bytes, kind::OVERHEAD, true)?.both(mss)
}

/// Parses the attributes of [`command::DELETE`].
pub fn parse_delete(bytes: &[u8]) -> Parsed<'_, Prefix> {
    Fields::new(bytes, kind::LENGTH, true)?.prefix()
}

/// Parses the attributes of [`command::REPLACE`]. The prefixes come out in ascending order.
pub fn parse_replace(
    bytes: &[u8],
    mss: Bytes,
) -> impl Iterator<Item = Parsed<'_, (Prefix, Contract)>> + Clone {
    let mut previous = None;
    Attributes(bytes).enumerate().map(move |(index, nest)| {
        let Attribute { kind, value, place } = nest.or_else(|place| refuse(CUT_OFF, place))?;
        if kind != kind::CONTRACT {
            return refuse(UNKNOWN, place);
        }
        if index >= MAX_CONTRACTS {
            return refuse(TOO_MANY, place);
        }
        let (prefix, contract) = parse_set(value, mss).or_else(|fault| match fault.place {
            [] => refuse(fault.why, place),
            _ => Err(fault),
        })?;
        if previous.replace(prefix) >= Some(prefix) {
            let why = c"a prefix is repeated or out of order: sort by family, address and length";
            return refuse(why, place);
        }
        Ok((prefix, contract))
    })
}

/// Parses the contract in a dump's message, which has other attributes too.
pub fn parse_dumped(bytes: &[u8], mss: Bytes) -> Parsed<'_, (Prefix, Contract)> {
    Fields::new(bytes, kind::OVERHEAD, false)?.both(mss)
}

/// Writes the attributes that name `prefix`.
pub fn put_prefix(sink: &mut impl Sink, prefix: &Prefix) {
    match prefix.address() {
        None => return sink.put(kind::DEFAULT, &[]),
        Some(IpAddr::V4(ipv4)) => sink.put(kind::ADDRESS, &ipv4.octets()),
        Some(IpAddr::V6(ipv6)) => sink.put(kind::ADDRESS, &ipv6.octets()),
    }
    sink.put_number(kind::LENGTH, prefix.length().into());
}

/// Writes the attributes of `prefix` and its `contract`.
pub fn put_contract(sink: &mut impl Sink, prefix: &Prefix, contract: &Contract) {
    put_prefix(sink, prefix);
    sink.put_number(kind::CIR, contract.cir().0);
    sink.put_number(kind::EIR, contract.ceiling().0);
    sink.put_number(kind::CBS, contract.cbs().unwrap_or_default().0);
    sink.put_number(kind::OVERHEAD, contract.overhead().0);
}
