// SPDX-License-Identifier: GPL-2.0

//! The generic netlink family through which contracts are read and changed.

use super::draft::Draft;
use super::{snapshot, Entry, Prefix};
use crate::aggregate::Aggregate;
use crate::kernel::netlink::{Dump, Family, Message, Refusal, Request};
use crate::kernel::prelude::*;
use crate::law::estp::clock::SharedClock;
use crate::law::settings::Settings;
use crate::protocol::attribute::Sink;
use crate::protocol::message::{self, command, kind, Malformed};
use crate::protocol::search;

type Outcome<'a> = Result<(), Refusal<'a>>;

/// The family. Requests run one at a time, so no change can overtake another.
pub(crate) struct Control;

impl Family for Control {
    const NAME: &'static CStr = message::FAMILY;
    const VERSION: u8 = message::VERSION;
    const CHANGES: &'static [u8] = &[command::SET, command::DELETE, command::REPLACE];
    const DUMPS: &'static [u8] = &[command::GET, command::GET_INITIAL];

    /// The last prefix sent, so that a change in mid-dump neither repeats nor hides another.
    type Cursor = Prefix;

    fn change(request: Request<'_>) -> Outcome<'_> {
        let current = snapshot()?;
        match request.command {
            command::SET => set(&current, request.attributes),
            command::DELETE => delete(&current, request.attributes),
            command::REPLACE => replace(&current, request.attributes),
            _ => Err(EINVAL.into()),
        }
    }

    fn dump<'a>(request: Request<'a>, dump: &mut Dump, last: &mut Option<Prefix>) -> Outcome<'a> {
        message::parse_get(request.attributes)?;
        if request.command == command::GET_INITIAL {
            if let Some(contract) = settings()?.contract {
                dump.add(|out| message::put_contract(out, &Prefix::DEFAULT, &contract))?;
            }
            return Ok(());
        }
        let current = snapshot()?;
        for entry in last.map_or(&current[..], |last| search::split(&current, &last).1) {
            dump.add(|out| describe(out, &entry.prefix, &entry.value))?;
            *last = Some(entry.prefix);
        }
        Ok(())
    }
}

fn settings() -> Result<&'static Settings> {
    crate::parameters::settings().ok_or(ENODEV)
}

fn set<'a>(current: &[Entry], attributes: &'a [u8]) -> Outcome<'a> {
    let (prefix, contract) = message::parse_set(attributes, settings()?.mss)?;
    let (before, after) = around(current, &prefix);
    let count = before.len() + 1 + after.len();
    if count > message::MAX_CONTRACTS {
        return refuse(ENOSPC, message::TOO_MANY);
    }
    let mut draft = Draft::new(current, count)?;
    draft.keep(before)?;
    draft.set(prefix, contract)?;
    draft.keep(after)?;
    Ok(draft.commit()?)
}

fn delete<'a>(current: &[Entry], attributes: &'a [u8]) -> Outcome<'a> {
    let (before, after) = around(current, &message::parse_delete(attributes)?);
    let count = before.len() + after.len();
    if count == current.len() {
        return refuse(ESRCH, c"no contract has this prefix");
    }
    let mut draft = Draft::new(current, count)?;
    draft.keep(before)?;
    draft.keep(after)?;
    Ok(draft.commit()?)
}

fn replace<'a>(current: &[Entry], attributes: &'a [u8]) -> Outcome<'a> {
    let contracts = message::parse_replace(attributes, settings()?.mss);
    // All is checked before anything is allocated.
    let count = contracts
        .clone()
        .try_fold(0, |count, parsed| parsed.map(|_| count + 1))?;
    let mut draft = Draft::new(current, count)?;
    for (prefix, contract) in contracts.flatten() {
        draft.set(prefix, contract)?;
    }
    Ok(draft.commit()?)
}

/// The entries before and after `prefix`, without its own.
fn around<'a>(entries: &'a [Entry], prefix: &Prefix) -> (&'a [Entry], &'a [Entry]) {
    match search::split(entries, prefix) {
        ([before @ .., own], after) if own.prefix == *prefix => (before, after),
        both => both,
    }
}

fn describe(out: &mut Message<'_>, prefix: &Prefix, aggregate: &Aggregate) {
    // Only a change could leave it without terms, and none runs now.
    if let Some(contract) = aggregate.contract() {
        message::put_contract(out, prefix, &contract);
    }
    let status = aggregate.status();
    for (kind, number) in [
        (kind::FLOWS, status.flows),
        (kind::WAITING, aggregate.waiting()),
        (kind::BYTES, status.bytes.0),
        (kind::SENT, status.sent.0),
        (kind::RETRANSMITTED, status.retransmitted.0),
        (kind::TRIPS, status.trips),
        (kind::FLOOR, status.point.floor.0),
        (kind::RATE, status.point.rate.0),
        (kind::MODE, status.point.mode as u64),
        (kind::LEARNED_RATE, status.point.learned_rate.0),
        (kind::LEARNED_BURST, status.point.learned_burst.0),
        (kind::SHARED, status.point.is_shared.into()),
    ] {
        out.put_number(kind, number);
    }
}

fn refuse(error: Error, why: &'static CStr) -> Outcome<'static> {
    Err(Refusal {
        why: Some(why),
        ..error.into()
    })
}

impl<'a> From<Malformed<'a>> for Refusal<'a> {
    fn from(Malformed { why, place }: Malformed<'a>) -> Self {
        Self {
            error: EINVAL,
            why: Some(why),
            place,
        }
    }
}

impl Sink for Message<'_> {
    fn put(&mut self, kind: u16, value: &[u8]) {
        self.append(kind, value);
    }
}
