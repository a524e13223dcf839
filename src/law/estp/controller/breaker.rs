// SPDX-License-Identifier: GPL-2.0

//! The circuit breaker (RFC 8084): it lowers the floor, or gives it up, where the path proves the
//! contract wrong.

use crate::law::terms::Contract;
use crate::law::units::{Rate, Share};
use core::fmt;

/// A path that carries this much of the CIR has the contract, and only counts it differently.
const NEARLY: Share = Share::percent(85);

/// What the breaker believes of the CIR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Breaker {
    /// The path carries it.
    #[default]
    Closed,
    /// The path fell short once, which may have been a passing fault.
    Doubting,
    /// The path fell short again, and carries this much.
    Lowered(Rate),
    /// No rate is safe from loss or from competitors. The path last carried this much.
    GivenUp(Rate),
}

impl Breaker {
    /// The floor in force under `cir`.
    pub fn floor(self, cir: Rate) -> Rate {
        match self {
            Self::Closed | Self::Doubting => cir,
            Self::Lowered(floor) => floor.min(cir),
            Self::GivenUp(_) => Rate::ZERO,
        }
    }

    /// Whether the contract's floor is out of force.
    pub fn is_tripped(self) -> bool {
        matches!(self, Self::Lowered(_) | Self::GivenUp(_))
    }

    /// The state after the path fell short of the floor, and carried `carried`.
    pub fn after_shortfall(self, carried: Rate) -> Self {
        match self {
            Self::Closed => Self::Doubting,
            _ => Self::Lowered(carried),
        }
    }
}

/// Whether `carried` is so far under `cir` that no way of counting explains it.
pub fn is_far_below(carried: Rate, cir: Rate) -> bool {
    carried < cir * NEARLY
}

/// Why the breaker tripped. It prints as what was seen, and which setting is likely wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trip {
    /// The contract that proved wrong.
    pub contract: Contract,
    /// The breaker's new state.
    pub breaker: Breaker,
}

impl fmt::Display for Trip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cir, overhead) = (self.contract.cir(), self.contract.overhead().0);
        match self.breaker {
            Breaker::Lowered(carried) if !is_far_below(carried, cir) => write!(
                f,
                "the path carries {carried} Mbit/s of cir={cir}, so the floor is lowered. \
                 overhead={overhead} is likely too small (22 with a VLAN tag, 38 with preamble \
                 and gap), or else cir is a little too high"
            ),
            Breaker::Lowered(carried) => write!(
                f,
                "the path carries {carried} Mbit/s of cir={cir}, so the floor is lowered. \
                 cir is likely too high, or else cbs is: measure both with estpctl probe"
            ),
            _ => write!(
                f,
                "the path stays congested below cir={cir}, so connections run Reno for now. \
                 cir is likely too high, or else this traffic doesn't cross the contract's line"
            ),
        }
    }
}
