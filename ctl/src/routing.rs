//! Whether new connections under a contract would use `estp`, and the routes that would make them.

use crate::contract::{Contracts, Spec};
use crate::devices;
use crate::kernel::netlink::Netlink;
use crate::kernel::routes::{self, IpCommand, Route, Way, ALL_ADDRESSES, MAIN_TABLE};
use crate::kernel::sysctl;
use anyhow::{Context, Result};
use estp_protocol::prefix::Prefix;
use estp_protocol::search::{self, Entry};
use nix::sys::socket::SockProtocol;
use std::collections::hash_map::{self, HashMap};
use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

pub const USE_EVERYWHERE: &str = "sysctl -w net.ipv4.tcp_congestion_control=estp";

pub enum Selection {
    Estp,
    /// Some of the traffic would use `algorithm`, until `commands` are run. If there are none, the
    /// traffic stays in this host, and only the sysctl can select `estp`.
    Other {
        algorithm: String,
        commands: Vec<IpCommand>,
    },
    NoRoute,
}

/// The routes to each prefix, the preferred first.
type Table = Vec<Entry<Vec<Route>>>;

pub struct Routing {
    /// What a route without `congctl` gets.
    pub usual_algorithm: String,
    netlink: Netlink,
    /// By whether it is for IPv6, and its number.
    tables: HashMap<(bool, u32), Table>,
    /// For saved contracts: the copies of wider routes that exist, which `tables` then leave out,
    /// by the command that removes each.
    copies: Option<HashMap<IpCommand, Route>>,
    /// Those of them that a contract still needs.
    needed: HashSet<IpCommand>,
}

/// A network that this host is attached to.
pub struct Network {
    pub prefix: Prefix,
    pub device: String,
    /// Whether there are gateways, and all are on other devices.
    pub is_apart_from_gateways: bool,
}

/// Makes the routes of the contracts with `route` select `estp`, and returns what it ran.
///
/// A copy of a wider route follows that route, and goes when no contract needs it.
pub fn restore(contracts: &Contracts) -> Result<Vec<IpCommand>> {
    let mut routing = Routing::for_saved()?;
    let mut commands = Vec::new();
    for spec in contracts.values().filter(|it| it.route) {
        if let Selection::Other { commands: more, .. } = routing.selection(spec)? {
            commands.extend(more);
        }
    }
    for any in ALL_ADDRESSES {
        routing.table(any, MAIN_TABLE)?;
    }
    let removals = routing.copies.into_iter().flat_map(HashMap::into_keys);
    commands.extend(removals.filter(|it| !routing.needed.contains(it)));
    // One route that fails must not keep `estp` from the others.
    let failures: Vec<_> = commands.iter().filter_map(|it| it.run().err()).collect();
    failures.into_iter().next().map_or(Ok(commands), Err)
}

/// Prepares values, in ascending order of their prefixes, for [`search`].
pub fn searchable<T>(values: impl IntoIterator<Item = (Prefix, T)>) -> Vec<Entry<T>> {
    let mut entries = Vec::new();
    for (prefix, value) in values {
        entries.push(Entry::after(&entries, prefix, value));
    }
    entries
}

impl Routing {
    pub fn new() -> Result<Self> {
        Ok(Self {
            usual_algorithm: sysctl("net.ipv4.tcp_congestion_control")?,
            netlink: Netlink::open(SockProtocol::NetlinkRoute).context("cannot read routes")?,
            tables: HashMap::new(),
            copies: None,
            needed: HashSet::new(),
        })
    }

    /// Like [`Routing::new`], but the copies of wider routes get a mark by which [`restore`] knows them.
    pub fn for_saved() -> Result<Self> {
        Ok(Self {
            copies: Some(HashMap::new()),
            ..Self::new()?
        })
    }

    pub fn selection(&mut self, spec: &Spec) -> Result<Selection> {
        let (mut routes, mut has_local) = (self.by_device(spec)?, false);
        for prefix in &spec.prefixes {
            match self.by_prefix(prefix)? {
                Some(more) => routes.extend(more),
                None => has_local = true,
            }
        }
        let usual = &self.usual_algorithm;
        let mut other = Some(usual).filter(|it| has_local && *it != "estp");
        let (mut commands, mut seen) = (Vec::new(), HashSet::new());
        for (route, to) in &routes {
            let algorithm = route.congctl.as_ref().unwrap_or(usual);
            if algorithm == "estp" {
                continue;
            }
            let command = route.selecting_estp(to, self.copies.is_some());
            let removal = route.removal_at(to);
            let copy = self.copies.as_ref().and_then(|it| it.get(&removal));
            let is_in_place = copy.is_some_and(|it| it.selecting_estp(to, true) == command);
            self.needed.insert(removal);
            if !is_in_place && seen.insert(command.clone()) {
                other.get_or_insert(algorithm);
                commands.push(command);
            }
        }
        Ok(match other.cloned() {
            Some(algorithm) => Selection::Other {
                algorithm,
                commands,
            },
            None if routes.is_empty() && !has_local => Selection::NoRoute,
            None => Selection::Estp,
        })
    }

    /// The network of `peer`, if no gateway lies between.
    pub fn attached_network(&mut self, peer: IpAddr) -> Result<Option<Network>> {
        let Way::Table(number) = routes::way_to(&self.netlink, peer) else {
            return Ok(None);
        };
        let table = self.table(peer, number)?;
        let route = search::longest(table, &Prefix::host(peer)).and_then(|it| it.value.first());
        let route = route.filter(|it| !it.has_gateway && it.prefix.length() > 0);
        let mut gateways = table
            .iter()
            .flat_map(|it| &it.value)
            .filter(|it| it.has_gateway)
            .peekable();
        Ok(route.map(|route| Network {
            prefix: route.prefix,
            device: route.devices.concat(),
            is_apart_from_gateways: gateways.peek().is_some()
                && gateways.all(|it| it.devices != route.devices),
        }))
    }

    /// The routes that carry traffic to `prefix`, or `None` if it stays in this host.
    fn by_prefix(&mut self, prefix: &Prefix) -> Result<Option<Vec<(Route, Prefix)>>> {
        let Some(address) = prefix.address().filter(|_| prefix.length() > 0) else {
            return self.default_routes(prefix).map(Some);
        };
        let number = match routes::way_to(&self.netlink, address) {
            Way::ThisHost if address.is_loopback() || *prefix == Prefix::host(address) => {
                return Ok(None)
            }
            Way::Table(number) => number,
            _ => MAIN_TABLE,
        };
        Ok(Some(carrying(self.table(address, number)?, prefix)))
    }

    fn by_device(&mut self, spec: &Spec) -> Result<Vec<(Route, Prefix)>> {
        let mut routes = Vec::new();
        let is_here = spec
            .definition
            .device
            .is_some_and(|it| devices::is_here(&it));
        if let Some(name) = spec.device_name().filter(|_| is_here) {
            for any in ALL_ADDRESSES {
                routes.extend(as_they_are(self.table(any, MAIN_TABLE)?.iter()));
            }
            routes.retain(|(route, _)| route.devices.contains(&name));
        }
        Ok(routes)
    }

    /// The routes for a catch-all: the default routes, so that the local networks stay as they are.
    /// A host without one has its line on some other route, and then it is all of them.
    fn default_routes(&mut self, prefix: &Prefix) -> Result<Vec<(Route, Prefix)>> {
        let mut routes = Vec::new();
        for any in ALL_ADDRESSES
            .into_iter()
            .filter(|any| prefix.contains(&Prefix::host(*any)))
        {
            routes.extend(as_they_are(self.table(any, MAIN_TABLE)?.iter()));
        }
        if routes.iter().any(|(_, to)| to.length() == 0) {
            routes.retain(|(_, to)| to.length() == 0);
        }
        Ok(routes)
    }

    fn table(&mut self, any: IpAddr, number: u32) -> Result<&Table> {
        Ok(match self.tables.entry((any.is_ipv6(), number)) {
            hash_map::Entry::Occupied(known) => known.into_mut(),
            hash_map::Entry::Vacant(place) => {
                let mut by_prefix = BTreeMap::<_, Vec<_>>::new();
                for route in routes::list(any, number)? {
                    match &mut self.copies {
                        Some(copies) if route.is_copy() => {
                            drop(copies.insert(route.removal(), route))
                        }
                        _ => by_prefix.entry(route.prefix).or_default().push(route),
                    }
                }
                place.insert(searchable(by_prefix))
            }
        })
    }
}

/// The routes that carry traffic to `prefix`, each with the part of it that it carries.
fn carrying(table: &Table, prefix: &Prefix) -> Vec<(Route, Prefix)> {
    let mut routes = match search::longest(table, prefix) {
        Some(same) if same.prefix == *prefix => as_they_are([same].into_iter()),
        wider => {
            let preferred = wider.and_then(|wider| wider.value.first());
            let usable = preferred.filter(|route| route.forwards);
            usable
                .map(|route| (route.clone(), *prefix))
                .into_iter()
                .collect()
        }
    };
    let later = search::split(table, prefix).1.iter();
    routes.extend(as_they_are(
        later.take_while(|it| prefix.contains(&it.prefix)),
    ));
    routes
}

fn as_they_are<'a>(entries: impl Iterator<Item = &'a Entry<Vec<Route>>>) -> Vec<(Route, Prefix)> {
    let is_link_local = |route: &Route| matches!(route.prefix.address(), Some(IpAddr::V6(ipv6)) if ipv6.is_unicast_link_local());
    let routes = entries.flat_map(|entry| &entry.value);
    let usable = routes.filter(|route| route.forwards && !is_link_local(route));
    usable.map(|route| (route.clone(), route.prefix)).collect()
}
