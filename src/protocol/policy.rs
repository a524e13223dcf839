// SPDX-License-Identifier: GPL-2.0

//! The family's commands and attributes, and which command takes which.
//!
//! The netlink core validates requests by these tables, and the parser reads by them.
//! `docs/estp.yaml` states the same for other clients.

use super::attribute::{one, Format, Kinds};
use super::definition::Name;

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
#[allow(missing_docs, reason = "`docs/estp.yaml` describes each")]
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

    pub const EBS: u16 = 21;
    pub const AUTO: u16 = 22;
    pub const NONE: u16 = 23;
    pub const NAME: u16 = 24;
    pub const WITHIN: u16 = 25;
    pub const DEVICE: u16 = 26;
    pub const NAMESPACE: u16 = 27;
    pub const PREFIX: u16 = 28;
    pub const EXTENDED: u16 = 30;
}

/// The format of an attribute that a request may have.
pub const fn format(kind: u16) -> Option<Format> {
    use kind::*;
    Some(match kind {
        CONTRACT => Format::Nest(DEFINITION),
        PREFIX => Format::Nest(KEY),
        DEFAULT | AUTO | NONE | EXTENDED => Format::Flag,
        LENGTH | CIR | EIR | CBS | EBS | OVERHEAD => Format::Number,
        ADDRESS => Format::Binary(4, 16),
        NAME | WITHIN => Format::String(Name::MAX_BYTES as u8),
        DEVICE => Format::String(15),
        _ => return None,
    })
}

pub(super) const KEY: Kinds =
    one(kind::DEFAULT) | one(kind::ADDRESS) | one(kind::LENGTH) | one(kind::NAME);
pub(super) const TERMS: Kinds = one(kind::CIR)
    | one(kind::AUTO)
    | one(kind::EIR)
    | one(kind::CBS)
    | one(kind::EBS)
    | one(kind::OVERHEAD)
    | one(kind::WITHIN);
pub(super) const DEFINITION: Kinds = KEY | TERMS | one(kind::NONE) | one(kind::DEVICE);
pub(super) const REPEATED: Kinds = one(kind::CONTRACT) | one(kind::PREFIX);

/// What [`command::GET`] and [`command::GET_INITIAL`] take.
pub const GET: Kinds = one(kind::EXTENDED);
/// What [`command::SET`] takes.
pub const SET: Kinds = DEFINITION | one(kind::PREFIX) | one(kind::EXTENDED);
/// What [`command::DELETE`] takes.
pub const DELETE: Kinds = KEY;
/// What [`command::REPLACE`] takes.
pub const REPLACE: Kinds = REPEATED | one(kind::EXTENDED);
