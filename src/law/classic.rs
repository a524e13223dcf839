// SPDX-License-Identifier: GPL-2.0

//! `estp_classic`: ESTP's law as published.
//!
//! ```text
//! CWND_MIN = CIR·RTT          CWND_MAX = EIR·RTT
//! loss:  cwnd ← CWND_MIN + (cwnd − CWND_MIN)·(256 − md[index(α)])/256
//! ACK:   cwnd ← min(CWND_MAX, cwnd + 1/cwnd)
//! ```
//!
//! RTT is the least one seen, since a floor from the smoothed RTT grows with the queue that it
//! causes. Without a contract this is Reno.

use super::algorithm::{Algorithm, Clocked, Reduction};
use super::connection::Connection;
use super::growth::{Growth, ONE_SEGMENT};
use super::info::Clamps;
use super::settings::Settings;
use super::terms::Contract;
use super::units::{Nanos, Segments};
use core::ffi::CStr;

/// The state of `estp_classic`.
#[derive(Clone, Copy, Debug)]
pub struct Classic {
    contract: Option<Contract>,
    growth: Growth,
    /// Kept only with `rtt_average`.
    loss_rtts: Option<RecentRtts>,
}

impl Algorithm for Classic {
    const NAME: &'static CStr = c"estp_classic";

    fn new(settings: &Settings) -> Self {
        Self {
            contract: None,
            growth: Growth::default(),
            loss_rtts: settings.rtt_average.then(RecentRtts::default),
        }
    }

    fn on_loss(&mut self, connection: &impl Connection, alpha: Segments) -> Reduction {
        self.growth.reset();
        if let (Some(rtts), Some(rtt)) = (&mut self.loss_rtts, connection.smoothed_rtt()) {
            rtts.push(rtt);
        }
        let window = connection.window();
        let (Some(contract), Some(clamps)) = (self.contract, self.clamps(connection)) else {
            return window.halved().into();
        };
        let decrease = contract.table().decrease(alpha);
        let excess = window.min(clamps.ceiling) - clamps.floor;
        Reduction {
            window: clamps.floor + Segments(decrease.apply(excess.0)),
            index: decrease.index(),
        }
    }
}

impl Clocked for Classic {
    const USES_CONTRACT: bool = true;

    fn on_ack(&mut self, connection: &impl Connection, acked: Segments) -> Segments {
        let window = self.growth.on_ack(connection, acked, ONE_SEGMENT);
        self.ceiling(connection)
            .map_or(window, |most| window.min(most))
    }

    fn set_contract(&mut self, contract: Option<&Contract>) {
        self.contract = contract.copied();
    }

    fn clamps(&self, connection: &impl Connection) -> Option<Clamps> {
        let (contract, ceiling) = (self.contract?, self.ceiling(connection)?);
        let mean_rtt = self.loss_rtts.and_then(|rtts| rtts.mean);
        let floor = contract
            .cir()
            .window(mean_rtt.or(connection.min_rtt())?, contract.mss());
        Some(Clamps {
            floor: floor.within(Segments::MIN_WINDOW, ceiling),
            ceiling,
        })
    }
}

impl Classic {
    fn ceiling(&self, connection: &impl Connection) -> Option<Segments> {
        let (contract, rtt) = (self.contract?, connection.min_rtt()?);
        let ceiling = contract.ceiling().window(rtt, contract.mss());
        Some(ceiling.max(Segments::MIN_WINDOW))
    }
}

/// The RTTs at the last ten losses.
#[derive(Clone, Copy, Debug, Default)]
struct RecentRtts {
    /// Newest first; zero where there was no loss yet.
    samples: [Nanos; 10],
    mean: Option<Nanos>,
}

impl RecentRtts {
    fn push(&mut self, mut rtt: Nanos) {
        let (mut sum, mut count) = (Nanos::ZERO, 0_u64);
        for sample in &mut self.samples {
            core::mem::swap(sample, &mut rtt);
            sum += *sample;
            count = count.saturating_add((*sample != Nanos::ZERO).into());
        }
        self.mean = Some(sum / count);
    }
}
