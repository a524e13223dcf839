// SPDX-License-Identifier: GPL-2.0

//! The next set of contracts, while it is built.

use super::{Entries, Entry, Prefix};
use crate::aggregate::{Aggregate, Label};
use crate::kernel::prelude::*;
use crate::kernel::sync::Arc;
use crate::law::Contract;
use crate::protocol::search;

/// Contracts that have no effect until [`Draft::commit`]. Add them in ascending order.
pub(super) struct Draft<'a> {
    current: &'a [Entry],
    entries: Entries,
    /// The aggregates that stay, but get other terms.
    retunes: KVVec<(&'a Aggregate, Contract)>,
}

impl<'a> Draft<'a> {
    /// An empty successor to `current`, with room for `count` contracts.
    pub(super) fn new(current: &'a [Entry], count: usize) -> Result<Self> {
        Ok(Self {
            current,
            entries: KVVec::with_capacity(count, GFP_KERNEL)?,
            retunes: KVVec::new(),
        })
    }

    /// Adds `entries` as they are.
    pub(super) fn keep(&mut self, entries: &[Entry]) -> Result {
        entries
            .iter()
            .try_for_each(|entry| self.push(entry.prefix, entry.value.clone()))
    }

    /// Adds a contract. If `prefix` has an aggregate, that stays, with its flows and counters.
    pub(super) fn set(&mut self, prefix: Prefix, contract: Contract) -> Result {
        let Some(Entry {
            value: aggregate, ..
        }) = search::exact(self.current, &prefix)
        else {
            return self.push(prefix, Aggregate::new(Label::new(&prefix)?, contract)?);
        };
        if aggregate.contract() != Some(contract) {
            self.retunes.push((aggregate, contract), GFP_KERNEL)?;
        }
        self.push(prefix, aggregate.clone())
    }

    fn push(&mut self, prefix: Prefix, aggregate: Arc<Aggregate>) -> Result {
        let entry = Entry::after(&self.entries, prefix, aggregate);
        Ok(self.entries.push(entry, GFP_KERNEL)?)
    }

    /// Puts the contracts in force. On an error nothing has changed.
    pub(super) fn commit(self) -> Result {
        let entries = Arc::new(self.entries, GFP_KERNEL)?;
        for (aggregate, contract) in self.retunes {
            aggregate.retune(contract);
        }
        super::publish(Some(entries));
        Ok(())
    }
}
