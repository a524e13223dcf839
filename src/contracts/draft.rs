// SPDX-License-Identifier: GPL-2.0

//! The next table of contracts, while it is built and checked.

use super::table::{Record, Table};
use crate::aggregate::{Aggregate, Label};
use crate::kernel::netlink::Refusal;
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::protocol::definition::{Definition, Key, WithinError, MAX_DEPTH};
use crate::protocol::message::{Member, MAX_CONTRACTS, TOO_MANY, TOO_MANY_PREFIXES};
use crate::protocol::search::{self, Entry};

/// A value, or why the request is refused.
pub(super) type Checked<T> = Result<T, Refusal<'static>>;

pub(super) fn refusal(error: Error, why: &'static CStr) -> Refusal<'static> {
    Refusal {
        why: Some(why),
        ..error.into()
    }
}

/// Contracts that were found sound, and have no effect until [`Draft::commit`].
pub(super) struct Draft(Arc<Table>);

impl Draft {
    /// The successor to `current`. The `definitions` come in ascending order of their keys.
    pub(super) fn new(
        current: &Table,
        definitions: impl Iterator<Item = Definition> + Clone,
        members: impl Iterator<Item = Member> + Clone,
    ) -> Checked<Self> {
        let mut table = Table::new();
        table.records = with_room(definitions.clone().count(), TOO_MANY)?;
        for definition in definitions {
            let aggregate = None;
            table.records.push(
                Record {
                    definition,
                    aggregate,
                },
                GFP_KERNEL,
            )?;
        }
        index_prefixes(&mut table, members)?;
        index_devices(&mut table)?;
        // An aggregate is made with the one that it is within, so the outer ones come first.
        for level in 0..MAX_DEPTH {
            for index in 0..table.records.len() {
                let definition = &table.records.get(index).ok_or(EINVAL)?.definition;
                if level_of(&table, definition)? == level {
                    let aggregate = aggregate_for(current, &table, definition)?;
                    table.records.get_mut(index).ok_or(EINVAL)?.aggregate = aggregate;
                }
            }
        }
        Ok(Self(Arc::new(table, GFP_KERNEL)?))
    }

    /// Gives the aggregates that stay their new terms, and returns the table. This can't fail.
    pub(super) fn commit(self) -> Arc<Table> {
        for record in self.0.records.iter() {
            if let (Some(aggregate), Some(new)) = (&record.aggregate, record.definition.contract) {
                Aggregate::retune(aggregate, new);
            }
        }
        self.0
    }
}

fn with_room<T>(count: usize, why_not: &'static CStr) -> Checked<KVVec<T>> {
    if count > MAX_CONTRACTS {
        return Err(refusal(ENOSPC, why_not));
    }
    Ok(KVVec::with_capacity(count, GFP_KERNEL)?)
}

fn index_prefixes(table: &mut Table, members: impl Iterator<Item = Member> + Clone) -> Checked<()> {
    let own =
        (table.records.iter().enumerate()).filter_map(|(index, it)| match it.definition.key {
            Key::Prefix(prefix) => Some((prefix, index)),
            Key::Name(_) => None,
        });
    let count = own.clone().count().saturating_add(members.clone().count());
    let mut pairs = with_room(count, TOO_MANY_PREFIXES)?;
    for pair in own {
        pairs.push(pair, GFP_KERNEL)?;
    }
    for (prefix, name) in members {
        let unknown = || {
            refusal(
                ESRCH,
                c"a prefix names a contract that is not in the request",
            )
        };
        let index = table.index_of(&Key::Name(name)).ok_or_else(unknown)?;
        pairs.push((prefix, index), GFP_KERNEL)?;
    }
    sort_distinct(
        &mut pairs,
        c"a prefix would be in two contracts: take it out of one",
    )?;
    table.prefixes = with_room(count, TOO_MANY_PREFIXES)?;
    for &(prefix, index) in pairs.iter() {
        let entry = Entry::after(&table.prefixes, prefix, index);
        table.prefixes.push(entry, GFP_KERNEL)?;
    }
    Ok(())
}

fn index_devices(table: &mut Table) -> Checked<()> {
    for (index, record) in table.records.iter().enumerate() {
        if let Some(device) = record.definition.device {
            table.devices.push((device, index), GFP_KERNEL)?;
        }
    }
    sort_distinct(
        &mut table.devices,
        c"a device would be in two contracts: take it out of one",
    )
}

fn sort_distinct<T: Ord>(pairs: &mut [(T, usize)], why_not: &'static CStr) -> Checked<()> {
    search::sort(pairs);
    match pairs
        .iter()
        .zip(pairs.iter().skip(1))
        .any(|(a, b)| a.0 == b.0)
    {
        true => Err(refusal(EEXIST, why_not)),
        false => Ok(()),
    }
}

fn level_of(table: &Table, definition: &Definition) -> Checked<usize> {
    let level = definition.level(|key| Some(&table.find(key)?.definition));
    level.map_err(|error| match error {
        WithinError::Unknown(_) => {
            refusal(ESRCH, c"a contract would be within one that doesn't exist")
        }
        WithinError::NoTerms(_) => refusal(EINVAL, c"a contract would be within one that is none"),
        WithinError::TooDeep => refusal(ELOOP, c"within would make a circle, or too long a chain"),
    })
}

/// A contract keeps its aggregate, with the flows and counters, while it stays within the same one.
fn aggregate_for(
    current: &Table,
    next: &Table,
    new: &Definition,
) -> Result<Option<Arc<Aggregate>>> {
    fn outer<'a>(table: &'a Table, inner: &Definition) -> Option<&'a Arc<Aggregate>> {
        table.find(&inner.within?)?.aggregate.as_ref()
    }
    let Some(contract) = new.contract else {
        return Ok(None);
    };
    let address = |it: Option<&Arc<Aggregate>>| it.map(|it| core::ptr::from_ref(&**it));
    let within = outer(next, new);
    let old = current.find(&new.key);
    let old = old.filter(|old| address(outer(current, &old.definition)) == address(within));
    match old.and_then(|old| old.aggregate.clone()) {
        Some(same) => Ok(Some(same)),
        None => Aggregate::new(Label::new(&new.key)?, contract, within.cloned()).map(Some),
    }
}
