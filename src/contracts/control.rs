// SPDX-License-Identifier: GPL-2.0

//! The generic netlink family through which contracts are read and changed.

use super::draft::{refusal, Checked, Draft};
use super::table::{Record, Table};
use super::{publish, snapshot};
use crate::kernel::netlink::{Dump, Family, Message, Refusal, Request};
use crate::kernel::prelude::*;
use crate::law::settings::Settings;
use crate::protocol::attribute::{Format, Kinds, Sink};
use crate::protocol::definition::{Definition, Key};
use crate::protocol::message::{self, command, kind, Change, Context, Malformed, Member};
use crate::protocol::prefix::Prefix;
use crate::protocol::{policy, search};

/// For a client that would overwrite what a dump doesn't show it.
const NOT_EXTENDED: &CStr = c"this would drop names or terms that this client cannot see: \
    use the estpctl that came with the module, or send the extended flag";

type Outcome<'a> = Result<(), Refusal<'a>>;

/// The family. Requests run one at a time, so no change can overtake another.
pub(crate) struct Control;

impl Family for Control {
    const NAME: &'static CStr = message::FAMILY;
    const VERSION: u8 = message::VERSION;
    const CHANGES: &'static [(u8, Kinds)] = &[
        (command::SET, policy::SET),
        (command::DELETE, policy::DELETE),
        (command::REPLACE, policy::REPLACE),
    ];
    const DUMPS: &'static [(u8, Kinds)] = &[
        (command::GET, policy::GET),
        (command::GET_INITIAL, policy::GET),
    ];
    const FORMAT: fn(u16) -> Option<Format> = policy::format;

    /// The last prefix or name sent, so that a change in mid-dump neither repeats nor hides another.
    type Cursor = Key;

    fn change(request: Request<'_>) -> Outcome<'_> {
        let current = snapshot()?;
        let context = Context {
            mss: settings()?.mss,
            namespace: request.namespace,
        };
        let draft = match request.command {
            command::SET => set(&current, Change::set(request.attributes, context)?),
            command::DELETE => delete(&current, message::parse_delete(request.attributes)?),
            command::REPLACE => replace(&current, Change::replace(request.attributes, context)?),
            _ => Err(EINVAL.into()),
        };
        publish(Some(draft?.commit()));
        Ok(())
    }

    /// Sends the prefixes in their order, and then the named contracts in theirs.
    fn dump<'a>(request: Request<'a>, dump: &mut Dump, last: &mut Option<Key>) -> Outcome<'a> {
        let is_extended = message::parse_get(request.attributes)?;
        if request.command == command::GET_INITIAL {
            if let Some(contract) = settings()?.contract {
                let default = Definition::new(Prefix::DEFAULT, contract);
                dump.add(|out| message::put_definition(out, &default))?;
            }
            return Ok(());
        }
        let table = snapshot()?;
        let prefixes = match &*last {
            None => &table.prefixes[..],
            Some(Key::Prefix(prefix)) => search::split(&table.prefixes, prefix).1,
            Some(Key::Name(_)) => &[],
        };
        for entry in prefixes {
            let record = table.records.get(entry.value).ok_or(EINVAL)?;
            match record.definition.key {
                _ if !is_extended && !record.definition.has_basic_form() => {}
                Key::Prefix(_) => dump.add(|out| describe(out, record))?,
                Key::Name(name) => {
                    dump.add(|out| message::put_member(out, &(entry.prefix, name)))?
                }
            }
            *last = Some(Key::Prefix(entry.prefix));
        }
        for record in last.map_or(&table.records[..], |last| table.split(&last).1) {
            if is_extended && matches!(record.definition.key, Key::Name(_)) {
                dump.add(|out| describe(out, record))?;
                *last = Some(record.definition.key);
            }
        }
        Ok(())
    }
}

fn settings() -> Result<&'static Settings> {
    crate::parameters::settings().ok_or(ENODEV)
}

fn set(current: &Table, (new, request): (Definition, Change<'_>)) -> Checked<Draft> {
    let old = current.find(&new.key);
    if !request.is_extended && new.is_basic() && old.is_some_and(|it| !it.definition.is_basic()) {
        return Err(refusal(EEXIST, NOT_EXTENDED));
    }
    edited(current, new.key, Some(new), request.members())
}

fn delete(current: &Table, key: Key) -> Checked<Draft> {
    if current.find(&key).is_none() {
        return Err(refusal(ESRCH, c"no contract has this prefix or name"));
    }
    if definitions(&current.records).any(|it| it.within == Some(key)) {
        return Err(refusal(
            EBUSY,
            c"other contracts are within this one: change or remove them first",
        ));
    }
    edited(current, key, None, core::iter::empty())
}

fn replace(current: &Table, request: Change<'_>) -> Checked<Draft> {
    if !request.is_extended && definitions(&current.records).any(|it| !it.is_basic()) {
        return Err(refusal(EEXIST, NOT_EXTENDED));
    }
    Draft::new(current, request.definitions(), request.members())
}

/// `current`, with `new` and its `members` in place of all that it has under `key`.
fn edited(
    current: &Table,
    key: Key,
    new: Option<Definition>,
    members: impl Iterator<Item = Member> + Clone,
) -> Checked<Draft> {
    let (before, after) = current.split(&key);
    let before = definitions(before).filter(|it| it.key != key);
    let others = current
        .members()
        .filter(|(_, name)| Key::Name(*name) != key);
    Draft::new(
        current,
        before.chain(new).chain(definitions(after)),
        others.chain(members),
    )
}

fn definitions(records: &[Record]) -> impl Iterator<Item = Definition> + Clone + '_ {
    records.iter().map(|record| record.definition)
}

fn describe(out: &mut Message<'_>, record: &Record) {
    message::put_definition(out, &record.definition);
    if let Some(device) = record.definition.device {
        out.put_number(kind::NAMESPACE, device.namespace.into());
    }
    let Some(aggregate) = &record.aggregate else {
        return;
    };
    let status = aggregate.status();
    for (kind, number) in [
        (kind::FLOWS, status.flows),
        (kind::WAITING, status.waiting),
        (kind::BYTES, status.counters.bytes.0),
        (kind::SENT, status.counters.sent.0),
        (kind::RETRANSMITTED, status.counters.retransmitted.0),
        (kind::TRIPS, status.counters.trips),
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
