// SPDX-License-Identifier: GPL-2.0

//! One set of contracts, with its indexes. It never changes once it is in force.

use crate::aggregate::Aggregate;
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::protocol::definition::{Definition, Device, Key};
use crate::protocol::message::Member;
use crate::protocol::search::{self, Entry};
use core::net::IpAddr;

/// A contract in the table.
pub(super) struct Record {
    pub(super) definition: Definition,
    /// Absent for `none`.
    pub(super) aggregate: Option<Arc<Aggregate>>,
}

/// Each array is in ascending order, and the last two hold indexes into the first.
pub(super) struct Table {
    pub(super) records: KVVec<Record>,
    pub(super) prefixes: KVVec<Entry<usize>>,
    pub(super) devices: KVVec<(Device, usize)>,
}

impl Table {
    pub(super) fn new() -> Self {
        Self {
            records: KVVec::new(),
            prefixes: KVVec::new(),
            devices: KVVec::new(),
        }
    }

    /// The contract that governs traffic to `address` by `device`. Doesn't sleep.
    #[inline]
    pub(super) fn governing(
        &self,
        address: IpAddr,
        is_loopback: bool,
        device: &Device,
    ) -> Option<&Record> {
        let by_device = || {
            let (earlier, _) = search::partition(&self.devices, |(it, _)| it <= device);
            let (found, index) = earlier.last()?;
            (found == device).then_some(index)
        };
        let index = search::governing(&self.prefixes, address, is_loopback, by_device)?;
        self.records.get(*index)
    }

    /// The records up to and including `key`, and those after it.
    pub(super) fn split(&self, key: &Key) -> (&[Record], &[Record]) {
        search::partition(&self.records, |record| record.definition.key <= *key)
    }

    pub(super) fn index_of(&self, key: &Key) -> Option<usize> {
        let (last, before) = self.split(key).0.split_last()?;
        (last.definition.key == *key).then_some(before.len())
    }

    pub(super) fn find(&self, key: &Key) -> Option<&Record> {
        self.records.get(self.index_of(key)?)
    }

    /// The prefixes of the named contracts.
    pub(super) fn members(&self) -> impl Iterator<Item = Member> + Clone + '_ {
        self.prefixes.iter().filter_map(|entry| {
            match self.records.get(entry.value)?.definition.key {
                Key::Name(name) => Some((entry.prefix, name)),
                Key::Prefix(_) => None,
            }
        })
    }
}
