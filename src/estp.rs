// SPDX-License-Identifier: GPL-2.0

//! ESTP: TCP congestion control for lines with a committed rate.
//!
//! ```text
//! ACK → kernel → adapters → law → a decision → adapters → kernel
//! ```

mod adapters;
mod aggregate;
mod contracts;
mod kernel;
// The host crate exports these items, and its tests and tools use some that the module doesn't.
#[allow(unreachable_pub, dead_code)]
#[macro_use]
mod law;
mod parameters;
// As with `law`: `estpctl` uses some items that the module doesn't.
#[allow(unreachable_pub, dead_code)]
mod protocol;

use crate::kernel::prelude::*;
use crate::kernel::{netlink, tcp};
use adapters::Estp;
use core::borrow::Borrow;
use law::settings::{Parameters, Settings};

module! {
    type: EstpModule,
    name: "estp",
    authors: ["The ESTP for Linux developers"],
    description: "TCP congestion control for Carrier Ethernet contracts",
    license: "GPL",
    params: {
        cir: i64 {
            default: 0,
            description: "Committed rate in Mbit/s, up to 400000 (0: no default contract)",
        },
        eir: i64 {
            default: 0,
            description: "Ceiling in Mbit/s: cir plus the carrier's excess (0: no excess)",
        },
        mss: i64 {
            default: 1460,
            description: "Segment size in tau, and in estp_classic's windows",
        },
        cbs: i64 {
            default: 0,
            description: "Burst allowance in bytes (0: unknown, so bursts stay modest)",
        },
        overhead: i64 {
            default: 18,
            description: "Bytes counted beside each IP packet: 18, 22 tagged, 38 with preamble",
        },
        rtt_average: i64 {
            default: 0,
            description: "1: estp_classic's floor uses the mean RTT of its last 10 losses",
        },
        tau: i64 {
            default: 0,
            description: "Fixed tau for estp_adaptive, in segments (0: adaptive)",
        },
        gaimd_alpha: i64 {
            default: 0,
            description: "estp_gaimd's increase each RTT, in 1/256 (0: TCP-friendly)",
        },
        gaimd_beta: i64 {
            default: 224,
            description: "What estp_gaimd keeps at a loss, in 1/256",
        },
        debug: i64 {
            default: 0,
            description: "1: a rate-limited log line for each loss",
        },
    },
}

/// Fields are dropped in order, so nothing can look a contract up once they go.
struct EstpModule {
    _algorithms: KVec<tcp::Registration>,
    _control: netlink::Registration,
    _contracts: contracts::Contracts,
}

impl kernel::Module for EstpModule {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let settings = Settings::new(&parameters()).map_err(|error| {
            pr_err!("{}\n", format_args!("{error}"));
            EINVAL
        })?;
        parameters::publish(settings);
        let contracts = contracts::Contracts::new(settings.contract)?;
        let control = netlink::Registration::new::<contracts::Control>()?;

        // This comes last, since a socket may take an algorithm as soon as it is registered.
        macro_rules! register_all {
            ($($style:ident $file:ident::$state:ident,)+) => {
                tcp::register!(Estp, $(adapters::$style<law::$file::$state>),+)
            };
        }
        let algorithms = with_algorithms!(register_all)?;

        match settings.contract {
            Some(contract) => pr_info!("default contract: {}\n", format_args!("{contract}")),
            None => pr_info!("no default contract: estp runs CUBIC wherever none is set\n"),
        }
        Ok(Self {
            _algorithms: algorithms,
            _control: control,
            _contracts: contracts,
        })
    }
}

fn parameters() -> Parameters {
    // `value()` returns a reference up to Linux 7.2, and a copy since.
    fn get(value: impl Borrow<i64>) -> i64 {
        *value.borrow()
    }
    Parameters {
        cir: get(module_parameters::cir.value()),
        eir: get(module_parameters::eir.value()),
        mss: get(module_parameters::mss.value()),
        cbs: get(module_parameters::cbs.value()),
        overhead: get(module_parameters::overhead.value()),
        rtt_average: get(module_parameters::rtt_average.value()),
        tau: get(module_parameters::tau.value()),
        gaimd_alpha: get(module_parameters::gaimd_alpha.value()),
        gaimd_beta: get(module_parameters::gaimd_beta.value()),
        debug: get(module_parameters::debug.value()),
    }
}
