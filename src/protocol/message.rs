// SPDX-License-Identifier: GPL-2.0

//! The messages of the generic netlink family. `docs/protocol.md` describes them.

use super::attribute::{one, Attribute, Attributes, Kinds, Nest, Sink};
use super::definition::{Definition, Device, Key, Name};
use super::policy::{self, DEFINITION, KEY, REPEATED, TERMS};
use super::prefix::{Prefix, PrefixError};
use crate::law::terms::{Contract, ContractError, Terms};
use crate::law::units::{Bytes, Rate};
use core::ffi::CStr;
use core::net::IpAddr;

pub use super::policy::{command, kind};

/// The family's name.
pub const FAMILY: &CStr = c"estp";
/// The family's version.
pub const VERSION: u8 = 1;
/// The most contracts on a host, the default included.
pub const MAX_CONTRACTS: usize = 100_000;
/// Why one more is refused.
pub const TOO_MANY: &CStr = c"a host holds at most 100000 contracts: merge or delete some";
/// Why one more prefix is refused.
pub const TOO_MANY_PREFIXES: &CStr = c"a host holds at most 100000 prefixes: merge some";
/// The overhead of a contract that states none: an untagged Ethernet frame's.
pub const USUAL_OVERHEAD: Bytes = Bytes(18);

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

const NO_NAME: &CStr =
    c"a name is 1 to 32 bytes of printable UTF-8, and unlike a prefix or an option";

fn refuse<'a, T>(why: &'static CStr, place: &'a [u8]) -> Parsed<'a, T> {
    Err(Malformed { why, place })
}

/// One of a named contract's prefixes.
pub type Member = (Prefix, Name);

/// What completes the contracts of a request.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    /// The module's `mss`.
    pub mss: Bytes,
    /// The inode of the sender's network namespace, in which its devices are.
    pub namespace: u32,
}

/// Attributes that are whole, and of the expected types.
#[derive(Clone, Copy)]
struct Fields<'a> {
    bytes: &'a [u8],
    present: Kinds,
}

impl<'a> Fields<'a> {
    /// Takes the `known` types, or for `None` any.
    fn new(bytes: &'a [u8], known: Option<Kinds>) -> Parsed<'a, Self> {
        let mut present = 0;
        for attribute in Attributes(bytes) {
            let Attribute { kind, place, .. } =
                attribute.or_else(|place| refuse(CUT_OFF, place))?;
            if known.is_some_and(|known| known & one(kind) == 0) {
                return refuse(UNKNOWN, place);
            }
            if present & one(kind) & !REPEATED != 0 {
                return refuse(c"an attribute is given twice", place);
            }
            present |= one(kind);
        }
        Ok(Self { bytes, present })
    }

    fn has_any(&self, kinds: Kinds) -> bool {
        self.present & kinds != 0
    }

    fn each(&self, kind: u16) -> impl Iterator<Item = Attribute<'a>> + Clone {
        let attributes = Attributes(self.bytes).map_while(Result::ok);
        attributes.filter(move |attribute| attribute.kind == kind)
    }

    fn get(&self, kind: u16) -> Option<Attribute<'a>> {
        self.has_any(one(kind)).then(|| self.each(kind).next())?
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

    fn flag(&self, kind: u16) -> Parsed<'a, bool> {
        match self.get(kind) {
            Some(flag) if !flag.value.is_empty() => self.refuse(kind, c"a flag takes no value"),
            flag => Ok(flag.is_some()),
        }
    }

    /// The string of this `kind`, if there is one, as `check` takes it.
    fn string<T>(
        &self,
        kind: u16,
        check: impl Fn(&[u8]) -> Option<T>,
        why_not: &'static CStr,
    ) -> Parsed<'a, Option<T>> {
        let checked = |it: Attribute<'_>| check(it.value.strip_suffix(&[0]).unwrap_or(it.value));
        match self.get(kind).map(checked) {
            Some(None) => self.refuse(kind, why_not),
            found => Ok(found.flatten()),
        }
    }

    fn key(&self) -> Parsed<'a, Key> {
        match self.string(kind::NAME, Name::new, NO_NAME)? {
            None => self.prefix().map(Key::Prefix),
            Some(_) if self.has_any(KEY & !one(kind::NAME)) => {
                self.refuse(kind::NAME, c"a named contract's prefixes each go in a nest")
            }
            Some(name) => Ok(Key::Name(name)),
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
        let (cir, is_auto) = (self.number(kind::CIR)?, self.flag(kind::AUTO)?);
        if cir.is_none() && !is_auto {
            return refuse(c"the cir is missing", &[]);
        }
        let terms = Terms {
            cir: Rate(cir.unwrap_or(0)),
            is_auto,
            eir: Rate(self.number(kind::EIR)?.unwrap_or(0)),
            cbs: Bytes(self.number(kind::CBS)?.unwrap_or(0)),
            ebs: Bytes(self.number(kind::EBS)?.unwrap_or(0)),
            overhead: self.number(kind::OVERHEAD)?.map_or(USUAL_OVERHEAD, Bytes),
            mss,
        };
        Contract::new(terms).or_else(|error| {
            let (kind, why) = match error {
                ContractError::Cir(_) => (
                    kind::CIR,
                    c"the cir is not 64 kbit/s to 400 Gbit/s, nor 0 with an eir or with auto",
                ),
                ContractError::Eir(_) => {
                    (kind::EIR, c"the eir is over 400 Gbit/s, or under 64 kbit/s")
                }
                ContractError::EirBelowCir { .. } => (
                    kind::EIR,
                    c"the eir is below the cir. It is the ceiling: give the cir plus the excess",
                ),
                ContractError::Ebs(_) => (kind::EBS, c"the ebs is not 0, or 64 bytes to 4 GiB"),
                ContractError::Cbs(_) => (kind::CBS, c"the cbs is not 0, or 64 bytes to 4 GiB"),
                ContractError::Overhead(_) => (kind::OVERHEAD, c"the overhead is over 512 bytes"),
                ContractError::Mss(_) => (kind::CONTRACT, c"the module's mss is out of range"),
            };
            self.refuse(kind, why)
        })
    }

    fn definition(&self, context: Context) -> Parsed<'a, Definition> {
        let key = self.key()?;
        let device = |name: &[u8]| Device::new(context.namespace, name);
        let device = self.string(kind::DEVICE, device, c"no device can have this name")?;
        if device.is_some() && matches!(key, Key::Prefix(_)) {
            return self.refuse(kind::DEVICE, c"a device's contract needs a name");
        }
        let outer = |name: &[u8]| match name {
            b"default" => Some(Key::DEFAULT),
            _ => Name::new(name).map(Key::Name),
        };
        let contract = match self.flag(kind::NONE)? {
            true if self.has_any(TERMS) => {
                return self.refuse(kind::NONE, c"none takes no terms, and is within nothing")
            }
            true => None,
            false => Some(self.contract(context.mss)?),
        };
        let within = self.string(kind::WITHIN, outer, NO_NAME)?;
        Ok(Definition {
            key,
            contract,
            device,
            within,
        })
    }

    /// The `PREFIX` nests. In a request about one contract, they needn't repeat its name.
    fn members(&self, only: Option<Key>) -> impl Iterator<Item = Parsed<'a, Member>> + Clone {
        self.each(kind::PREFIX).map(move |nest| {
            inside(nest, KEY, |fields| {
                let named = fields.string(kind::NAME, Name::new, NO_NAME)?;
                match named.map(Key::Name).or(only) {
                    Some(key @ Key::Name(name)) if only.is_none_or(|only| only == key) => {
                        Ok((fields.prefix()?, name))
                    }
                    _ => refuse(c"a nested prefix needs its contract's name", &[]),
                }
            })
        })
    }
}

/// Parses a nest, which is blamed for a fault that is in none of its attributes.
fn inside<'a, T>(
    nest: Attribute<'a>,
    known: Kinds,
    parse: impl FnOnce(Fields<'a>) -> Parsed<'a, T>,
) -> Parsed<'a, T> {
    let parsed = Fields::new(nest.value, Some(known)).and_then(parse);
    parsed.or_else(|fault| match fault.place {
        [] => refuse(fault.why, nest.place),
        _ => Err(fault),
    })
}

/// A request for a change, all of which was found well formed.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    /// Whether the sender knows of names, devices and the terms that came with them.
    pub is_extended: bool,
    fields: Fields<'a>,
    context: Context,
    only: Option<Key>,
}

impl<'a> Change<'a> {
    /// Parses the attributes of [`command::SET`].
    pub fn set(bytes: &'a [u8], context: Context) -> Parsed<'a, (Definition, Self)> {
        let fields = Fields::new(bytes, Some(policy::SET))?;
        let definition = fields.definition(context)?;
        Ok((
            definition,
            Self::new(fields, context, Some(definition.key))?,
        ))
    }

    /// Parses the attributes of [`command::REPLACE`].
    pub fn replace(bytes: &'a [u8], context: Context) -> Parsed<'a, Self> {
        let fields = Fields::new(bytes, Some(policy::REPLACE))?;
        let mut previous = None;
        for (index, nest) in fields.each(kind::CONTRACT).enumerate() {
            if index >= MAX_CONTRACTS {
                return refuse(TOO_MANY, nest.place);
            }
            let key = inside(nest, DEFINITION, |it| it.definition(context))?.key;
            if previous.replace(key) >= Some(key) {
                let why = c"a contract is repeated or out of order: sort prefixes by family, address and length, then names";
                return refuse(why, nest.place);
            }
        }
        Self::new(fields, context, None)
    }

    fn new(fields: Fields<'a>, context: Context, only: Option<Key>) -> Parsed<'a, Self> {
        fields
            .members(only)
            .try_for_each(|member| member.map(drop))?;
        let is_extended = fields.flag(kind::EXTENDED)?;
        Ok(Self {
            is_extended,
            fields,
            context,
            only,
        })
    }

    /// The contracts of a `REPLACE`, in ascending order of their keys.
    pub fn definitions(&self) -> impl Iterator<Item = Definition> + Clone + 'a {
        let context = self.context;
        let parse = move |nest| inside(nest, DEFINITION, |it| it.definition(context)).ok();
        self.fields.each(kind::CONTRACT).filter_map(parse)
    }

    /// The prefixes of its named contracts.
    pub fn members(&self) -> impl Iterator<Item = Member> + Clone + 'a {
        self.fields.members(self.only).filter_map(Result::ok)
    }
}

/// Checks the request for a dump, and returns whether it is `EXTENDED`.
pub fn parse_get(bytes: &[u8]) -> Parsed<'_, bool> {
    Fields::new(bytes, Some(policy::GET))?.flag(kind::EXTENDED)
}

/// Parses the attributes of [`command::DELETE`].
pub fn parse_delete(bytes: &[u8]) -> Parsed<'_, Key> {
    Fields::new(bytes, Some(policy::DELETE))?.key()
}

/// What one message of a dump tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dumped {
    /// A contract. The message has its counters too.
    Contract(Definition),
    /// A prefix of a named contract, which comes later.
    Member(Member),
}

/// Parses a dump's message, and skips what it doesn't know.
pub fn parse_dumped(bytes: &[u8], mss: Bytes) -> Parsed<'_, Dumped> {
    let fields = Fields::new(bytes, None)?;
    if let Some(member) = fields.members(None).next() {
        return member.map(Dumped::Member);
    }
    let namespace = fields.number(kind::NAMESPACE)?.unwrap_or(0) as u32;
    fields
        .definition(Context { mss, namespace })
        .map(Dumped::Contract)
}

/// Writes the attributes that name `prefix`.
fn put_prefix(sink: &mut impl Sink, prefix: &Prefix) {
    match prefix.address() {
        None => return sink.put(kind::DEFAULT, &[]),
        Some(IpAddr::V4(ipv4)) => sink.put(kind::ADDRESS, &ipv4.octets()),
        Some(IpAddr::V6(ipv6)) => sink.put(kind::ADDRESS, &ipv6.octets()),
    }
    sink.put_number(kind::LENGTH, prefix.length().into());
}

/// Writes the attributes that name a contract.
pub fn put_key(sink: &mut impl Sink, key: &Key) {
    match key {
        Key::Prefix(prefix) => put_prefix(sink, prefix),
        Key::Name(name) => sink.put_string(kind::NAME, name.as_str().as_bytes()),
    }
}

/// Writes a `PREFIX` nest.
pub fn put_member(sink: &mut impl Sink, (prefix, name): &Member) {
    Nest::put_into(sink, kind::PREFIX, |nest| {
        put_key(nest, &Key::Name(*name));
        put_prefix(nest, prefix);
    });
}

/// Writes a contract. A basic one has only the attributes that every module and client knows.
pub fn put_definition(sink: &mut impl Sink, definition: &Definition) {
    put_key(sink, &definition.key);
    if let Some(device) = &definition.device {
        sink.put_string(kind::DEVICE, device.as_bytes());
    }
    match &definition.within {
        Some(Key::Name(name)) => sink.put_string(kind::WITHIN, name.as_str().as_bytes()),
        Some(Key::Prefix(_)) => sink.put_string(kind::WITHIN, b"default"),
        None => {}
    }
    let Some(contract) = &definition.contract else {
        return sink.put(kind::NONE, &[]);
    };
    sink.put_number(kind::CIR, contract.cir().0);
    sink.put_number(kind::EIR, contract.ceiling().0);
    sink.put_number(kind::CBS, contract.cbs().unwrap_or_default().0);
    sink.put_number(kind::OVERHEAD, contract.overhead().0);
    if contract.is_auto() {
        sink.put(kind::AUTO, &[]);
    }
    if let Some(ebs) = contract.ebs() {
        sink.put_number(kind::EBS, ebs.0);
    }
}
