// SPDX-License-Identifier: GPL-2.0

//! Which line a destination belongs to.

use crate::law::Contract;
use crate::line::Line;
use crate::tcp::Destination;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{Arc, SetOnce};

static DEFAULT: SetOnce<Arc<Line>> = SetOnce::new();
static GENERATION: Atomic<u32> = Atomic::new(0);

/// The host's contracts, for as long as the module is loaded.
pub(crate) struct Contracts(());

impl Contracts {
    /// Starts with the default contract, if there is one.
    pub(crate) fn new(default: Option<Contract>) -> Result<Self> {
        if let Some(contract) = default {
            DEFAULT.populate(Line::new(contract)?);
        }
        Ok(Self(()))
    }
}

/// A number that changes after any contract has. Read it before [`lookup`].
#[inline]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// The line that leads to `destination`. Doesn't sleep.
pub(crate) fn lookup(destination: &Destination) -> Option<Arc<Line>> {
    let _ = destination.address;
    DEFAULT
        .as_ref()
        .filter(|_| !destination.is_loopback)
        .cloned()
}
