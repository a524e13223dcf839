//! Whether new connections to a prefix would use `estp`, and the routes that would make them.

use crate::kernel::netlink::Netlink;
use crate::kernel::routes::{self, IpCommand, Route, Way, ALL_ADDRESSES, MAIN_TABLE};
use crate::kernel::sysctl;
use anyhow::{Context, Result};
use estp_protocol::prefix::Prefix;
use estp_protocol::search::{self, Entry};
use nix::sys::socket::SockProtocol;
use std::collections::hash_map::{self, HashMap};
use std::collections::BTreeMap;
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
}

impl Routing {
    pub fn new() -> Result<Self> {
        Ok(Self {
            usual_algorithm: sysctl("net.ipv4.tcp_congestion_control")?,
            netlink: Netlink::open(SockProtocol::NetlinkRoute).context("cannot read routes")?,
            tables: HashMap::new(),
        })
    }

    pub fn selection(&mut self, prefix: &Prefix) -> Result<Selection> {
        let usual = self.usual_algorithm.clone();
        let routes = match prefix.address() {
            Some(address) if prefix.length() > 0 => match routes::way_to(&self.netlink, address) {
                Way::ThisHost if address.is_loopback() || *prefix == Prefix::host(address) => {
                    return Ok(match &*usual {
                        "estp" => Selection::Estp,
                        _ => Selection::Other {
                            algorithm: usual,
                            commands: Vec::new(),
                        },
                    });
                }
                Way::Table(number) => carrying(self.table(address, number)?, prefix),
                _ => carrying(self.table(address, MAIN_TABLE)?, prefix),
            },
            _ => self.default_routes(prefix)?,
        };
        let algorithm = |route: &Route| route.congctl.clone().unwrap_or_else(|| usual.clone());
        let mut wrong = routes
            .iter()
            .filter(|(route, _)| algorithm(route) != "estp")
            .peekable();
        Ok(match wrong.peek() {
            None if routes.is_empty() => Selection::NoRoute,
            None => Selection::Estp,
            Some((first, _)) => Selection::Other {
                algorithm: algorithm(first),
                commands: wrong.map(|(route, to)| route.selecting_estp(to)).collect(),
            },
        })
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
                    by_prefix.entry(route.prefix).or_default().push(route);
                }
                place.insert(crate::contract::searchable(by_prefix))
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
