// SPDX-License-Identifier: GPL-2.0

//! From the governor to the connections.

use super::word::Word;
use crate::law::contract::{Contract, Terms};
use crate::law::estp::governor::Governor;
use crate::law::estp::line::{Schedule, Standing};
use crate::law::info::{LastDecrease, Mode};
use crate::law::units::{Bytes, Nanos, Rate};

/// The governor's decisions, for readers without its lock. A mix of two runs does no harm.
#[derive(Default)]
pub(super) struct Published {
    next_run: Word,
    clock_rate: Word,
    bucket: Word,
    mode: Word,
    floor: Word,
    rate: Word,
    alpha: Word,
    index: Word,
    decreases: Word,
    cir: Word,
    ceiling: Word,
    cbs: Word,
    overhead: Word,
    mss: Word,
}

impl Published {
    pub(super) fn set_terms(&self, contract: &Contract) {
        self.cir.set(contract.cir().0);
        self.ceiling.set(contract.ceiling().0);
        self.cbs.set(contract.cbs().unwrap_or_default().0);
        self.overhead.set(contract.overhead().0);
        self.mss.set(contract.mss().0);
    }

    pub(super) fn set(&self, governor: &Governor) {
        let (schedule, standing) = (governor.schedule(), governor.standing());
        self.next_run.set(governor.next_run().0);
        self.clock_rate.set(schedule.rate.0);
        self.bucket.set(schedule.bucket.0);
        self.mode.set(standing.mode as u64);
        self.floor.set(standing.floor.0);
        self.rate.set(standing.rate.0);
        self.alpha.set(standing.last.alpha.into());
        self.index.set(standing.last.index.into());
        self.decreases.set(standing.last.count.into());
    }

    pub(super) fn contract(&self) -> Option<Contract> {
        let terms = Terms {
            cir: Rate(self.cir.get()),
            eir: Rate(self.ceiling.get()),
            cbs: Bytes(self.cbs.get()),
            overhead: Bytes(self.overhead.get()),
            mss: Bytes(self.mss.get()),
        };
        Contract::new(terms).ok()
    }

    #[inline]
    pub(super) fn schedule(&self) -> Schedule {
        Schedule {
            rate: Rate(self.clock_rate.get()),
            bucket: Bytes(self.bucket.get()),
            overhead: Bytes(self.overhead.get()),
            reno: self.mode.get() == Mode::FloorGivenUp as u64,
        }
    }

    pub(super) fn standing(&self) -> Standing {
        Standing {
            floor: Rate(self.floor.get()),
            rate: Rate(self.rate.get()),
            ceiling: Rate(self.ceiling.get()),
            mode: Mode::from_number(self.mode.get() as u8),
            last: LastDecrease {
                alpha: self.alpha.get() as u32,
                index: self.index.get() as u16,
                count: self.decreases.get() as u8,
            },
        }
    }

    #[inline]
    pub(super) fn next_run(&self) -> Nanos {
        Nanos(self.next_run.get())
    }
}
