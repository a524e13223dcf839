//! Rates and limits, from two looks at the kernel's counters.

mod aggregate;
mod socket;

pub use aggregate::Usage;
pub use socket::{Limit, SocketUsage};

use crate::contract::Contracts;
use crate::devices;
use crate::kernel::module::{Aggregate, Listing, Module};
use crate::kernel::netlink::Netlink;
use crate::kernel::routes;
use crate::kernel::sockets::{self, Socket};
use crate::routing::searchable;
use anyhow::{ensure, Result};
use estp_protocol::definition::Key;
use estp_protocol::search;
use estp_units::Span;
use nix::sys::socket::SockProtocol;
use std::collections::{BTreeMap, HashMap};
use std::time::Instant;

#[derive(clap::Args)]
pub struct Interval {
    /// Measure rates over this long
    #[arg(long, value_name = "TIME", default_value = "1s")]
    interval: Span,
}

/// The counters at one moment.
pub struct Look {
    at: Instant,
    listing: Listing,
    /// If they were asked for.
    sockets: Option<Vec<Socket>>,
}

impl Look {
    pub fn at_contracts(module: &Module) -> Result<Self> {
        Ok(Self {
            at: Instant::now(),
            listing: module.list()?,
            sockets: None,
        })
    }

    pub fn at_all(module: &Module) -> Result<Self> {
        Ok(Self {
            sockets: Some(sockets::list()?),
            ..Self::at_contracts(module)?
        })
    }

    /// Waits for the end of `interval`, looks again, and returns what happened in between.
    pub fn advance(&mut self, module: &Module, interval: &Interval) -> Result<Measured> {
        let allowed = Span::from_millis(10)..=Span::from_secs(3600);
        let span = interval.interval;
        ensure!(
            allowed.contains(&span),
            "--interval is out of range: give 10ms to 1h"
        );
        std::thread::sleep(span.duration().saturating_sub(self.at.elapsed()));
        let now = match self.sockets {
            Some(_) => Self::at_all(module)?,
            None => Self::at_contracts(module)?,
        };
        let measured = Measured::between(self, &now);
        *self = now;
        Ok(measured)
    }
}

pub struct Measured {
    pub contracts: Contracts,
    /// Of each contract but those that are `none`.
    pub usages: BTreeMap<Key, Usage>,
    pub flows: Vec<SocketUsage>,
}

impl Measured {
    fn between(before: &Look, now: &Look) -> Self {
        let seconds = (now.at - before.at).as_secs_f64();
        let earlier: HashMap<_, _> = before
            .listing
            .aggregates
            .iter()
            .map(|it| (it.key, it))
            .collect();
        let usage = |it: &Aggregate| Usage::new(earlier.get(&it.key).copied(), it, seconds);
        let mut usages: BTreeMap<_, _> = now
            .listing
            .aggregates
            .iter()
            .map(|it| (it.key, usage(it)))
            .collect();
        let contracts = now.listing.contracts.clone();
        for (key, spec) in &contracts {
            let full =
                (spec.definition.within).filter(|it| usages.get(it).is_some_and(|it| it.is_full));
            if let Some(usage) = usages
                .get_mut(key)
                .filter(|it| !it.is_full && it.rate > 0.0)
            {
                (usage.is_full, usage.held_by) = (full.is_some(), full);
            }
        }
        let earlier = before.sockets.iter().flatten();
        let earlier: HashMap<_, _> = earlier.map(|it| (it.cookie, it)).collect();
        let governing = governing(&contracts);
        let flows = now.sockets.iter().flatten().map(|socket| {
            let (earlier, key) = (earlier.get(&socket.cookie).copied(), governing(socket));
            let usage = key.and_then(|key| usages.get(&key).copied());
            SocketUsage {
                contract: key,
                ..SocketUsage::new(earlier, socket, usage, seconds)
            }
        });
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|flow| (flow.socket.peer, flow.socket.local));
        Self {
            contracts,
            usages,
            flows,
        }
    }
}

/// Finds a connection's contract as the module does.
fn governing(contracts: &Contracts) -> impl Fn(&Socket) -> Option<Key> {
    let prefixes = contracts
        .values()
        .flat_map(|spec| spec.prefixes.iter().map(|it| (*it, spec.key())));
    let prefixes = searchable(prefixes.collect::<BTreeMap<_, _>>());
    let by_device = contracts
        .values()
        .filter_map(|it| Some((it.definition.device?, it.key())));
    let by_device: HashMap<_, _> = by_device.collect();
    let netlink = Netlink::open(SockProtocol::NetlinkRoute)
        .ok()
        .filter(|_| !by_device.is_empty());
    move |socket| {
        let (local, peer) = (socket.local.ip(), socket.peer.ip());
        let device = || {
            let routed = routes::device_between(netlink.as_ref()?, local, peer);
            let bound = Some(socket.bound_device).filter(|index| *index != 0);
            by_device.get(&devices::by_index(bound.or(routed)?)?)
        };
        search::governing(&prefixes, peer, socket.is_loopback(), device).copied()
    }
}
