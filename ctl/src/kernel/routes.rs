//! Routes, in the words of `ip route`, so that a changed one keeps all its other settings.
//!
//! Each change is also printed for the user to run, so it has to be in those words. A netlink crate
//! would need a translation of every attribute back into them. Only `RTM_GETROUTE` goes by netlink,
//! because `doctor` asks it for every contract, and that one request is too little for a crate.

use super::netlink::{attribute, Netlink};
use super::program;
use anyhow::{ensure, Context, Result};
use estp_protocol::attribute::Sink;
use estp_protocol::prefix::Prefix;
use nix::libc;
use serde::Serialize;
use std::collections::HashSet;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;
pub const ALL_ADDRESSES: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    IpAddr::V6(Ipv6Addr::UNSPECIFIED),
];

/// The size of `struct rtmsg`, and the place of its `rtm_type`.
const HEADER_BYTES: usize = 12;
const TYPE_OFFSET: usize = 7;
const RTM_F_LOOKUP_TABLE: u32 = 0x1000;
/// The `proto` of the routes that were copied for a saved contract. No daemon is known to use it.
const COPY_PROTOCOL: &str = "157";
const NO_IP: &str = "cannot run `ip`: install iproute2";
/// What `ip route show` prints of a route's state, and `ip route replace` doesn't take.
const STATES: [&str; 8] = [
    "dead",
    "linkdown",
    "notify",
    "offload",
    "rt_offload",
    "rt_offload_failed",
    "rt_trap",
    "trap",
];

/// Where the routing rules send an address.
pub enum Way {
    Table(u32),
    ThisHost,
    Unknown,
}

/// Asks the kernel, through a `NETLINK_ROUTE` socket.
pub fn way_to(netlink: &Netlink, address: IpAddr) -> Way {
    let answer = ask(netlink, address, None);
    let table = attribute(&answer, HEADER_BYTES, libc::RTA_TABLE).and_then(|it| it.number());
    match (answer.get(TYPE_OFFSET), table) {
        (Some(&libc::RTN_UNICAST), Some(table)) => Way::Table(table as u32),
        (Some(&libc::RTN_LOCAL), _) => Way::ThisHost,
        _ => Way::Unknown,
    }
}

/// The index of the device by which packets from `local` to `peer` leave.
pub fn device_between(netlink: &Netlink, local: IpAddr, peer: IpAddr) -> Option<u32> {
    let answer = ask(netlink, peer, Some(local));
    Some(attribute(&answer, HEADER_BYTES, libc::RTA_OIF)?.number()? as u32)
}

/// The answer to `RTM_GETROUTE`, or nothing.
fn ask(netlink: &Netlink, to: IpAddr, from: Option<IpAddr>) -> Vec<u8> {
    let octets = |address| match address {
        IpAddr::V4(ipv4) => ipv4.octets().to_vec(),
        IpAddr::V6(ipv6) => ipv6.octets().to_vec(),
    };
    let (family, bits) = if to.is_ipv4() {
        (libc::AF_INET, 32)
    } else {
        (libc::AF_INET6, 128)
    };
    let mut request = vec![family as u8, bits, from.map_or(0, |_| bits), 0, 0, 0, 0, 0];
    // IPv6 always names the table, and has no such flag.
    request.extend((u32::from(to.is_ipv4()) * RTM_F_LOOKUP_TABLE).to_ne_bytes());
    request.put(libc::RTA_DST, &octets(to));
    if let Some(from) = from {
        request.put(libc::RTA_SRC, &octets(from));
    }
    let answers = netlink.ask(libc::RTM_GETROUTE, &request);
    answers.unwrap_or_default().concat()
}

#[derive(Clone, Debug)]
pub struct Route {
    pub prefix: Prefix,
    /// Whether it leads anywhere, unlike a `blackhole` and its kin.
    pub forwards: bool,
    pub congctl: Option<String>,
    pub devices: Vec<String>,
    pub has_gateway: bool,
    table: u32,
    words: Vec<String>,
    /// Those of the words by which the kernel tells it from other routes to its prefix.
    rank: Vec<String>,
}

/// The routes of one table in the family of `any`, the preferred first among equal prefixes.
pub fn list(any: IpAddr, table: u32) -> Result<Vec<Route>> {
    let family = if any.is_ipv4() { "-4" } else { "-6" };
    let arguments = [
        family,
        "-oneline",
        "route",
        "show",
        "table",
        &table.to_string(),
    ];
    let output = program("ip").args(arguments).output().context(NO_IP)?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success() || complaint.contains("does not exist"),
        "cannot list the routes: {}",
        complaint.trim()
    );
    let shown = String::from_utf8_lossy(&output.stdout);
    Ok(parse_table(&shown, any, table))
}

/// Of routes that tie, only the first is taken. It carries the traffic, and `ip route replace` of
/// another would overwrite it.
fn parse_table(shown: &str, any: IpAddr, table: u32) -> Vec<Route> {
    let mut seen = HashSet::new();
    let routes = shown.lines().filter_map(|it| Route::parse(it, any, table));
    routes
        .filter(|route| seen.insert((route.prefix, route.rank.clone())))
        .collect()
}

impl Route {
    fn parse(line: &str, any: IpAddr, table: u32) -> Option<Self> {
        // Each further next hop had a line of its own.
        let line = line.replace("\\\t", " ");
        let mut words = line.split_ascii_whitespace();
        let prefix = |word: &str| match word {
            "default" => Prefix::new(ALL_ADDRESSES[usize::from(any.is_ipv6())], 0).ok(),
            _ => crate::contract::terms::parse_prefix(word).ok(),
        };
        let first = prefix(words.next()?);
        let mut route = Self {
            prefix: first.or_else(|| prefix(words.next()?))?,
            forwards: first.is_some(),
            congctl: None,
            devices: line
                .split(" dev ")
                .skip(1)
                .filter_map(|it| it.split(' ').next())
                .map(String::from)
                .collect(),
            has_gateway: line.contains(" via "),
            table,
            words: Vec::new(),
            rank: Vec::new(),
        };
        // A next-hop object stands for the gateways, which are printed after it.
        let mut has_object = false;
        while let Some(word) = words.next() {
            match word {
                "congctl" => route.congctl = words.find(|it| *it != "lock").map(String::from),
                "metric" | "tos" | "from" => {
                    let setting = [word, words.next()?].map(String::from);
                    route.rank.extend(setting.clone());
                    route.words.extend(setting);
                }
                "nhid" => {
                    has_object = true;
                    route.words.push(word.into());
                }
                "nexthop" if has_object => break,
                "onlink" if has_object => {}
                "via" if has_object => drop(words.find(|it| !it.starts_with("inet"))),
                "dev" if has_object => drop(words.next()),
                // A device may be named like any keyword.
                "dev" => route.words.extend([word, words.next()?].map(String::from)),
                "expires" => {
                    let seconds = words.next()?.trim_end_matches("sec");
                    route.words.extend([word, seconds].map(String::from));
                }
                _ if STATES.contains(&word) => {}
                _ => route.words.push(word.into()),
            }
        }
        Some(route)
    }

    /// Whether it was copied from a wider route for a saved contract.
    pub fn is_copy(&self) -> bool {
        self.words
            .windows(2)
            .any(|it| it == ["proto", COPY_PROTOCOL])
    }

    /// The command that removes a copy.
    pub fn removal(&self) -> IpCommand {
        self.removal_at(&self.prefix)
    }

    /// The command that would remove this route's copy for `prefix`.
    pub fn removal_at(&self, prefix: &Prefix) -> IpCommand {
        let (prefix, table) = (prefix.to_string(), self.table.to_string());
        let words = [
            "route",
            "del",
            &prefix,
            "proto",
            COPY_PROTOCOL,
            "table",
            &table,
        ]
        .map(String::from);
        IpCommand([&words[..], &self.rank].concat())
    }

    /// The command that sends `prefix` this route's way, with `estp`.
    pub fn selecting_estp(&self, prefix: &Prefix, marks_copy: bool) -> IpCommand {
        let mut command = ["route", "replace", &prefix.to_string()]
            .map(String::from)
            .to_vec();
        let mut words = self.words.iter().cloned().peekable();
        while let Some(word) = words.next_if(|word| word != "nexthop") {
            match &*word {
                // A new route isn't the daemon's that made this one, and must not lapse with it.
                "proto" | "expires" if *prefix != self.prefix || self.is_copy() => {
                    drop(words.next())
                }
                "dev" => command.extend([word].into_iter().chain(words.next())),
                _ => command.push(word),
            }
        }
        if self.is_copy() || (marks_copy && *prefix != self.prefix) {
            command.extend(["proto", COPY_PROTOCOL].map(String::from));
        }
        if self.table != MAIN_TABLE {
            command.extend(["table".into(), self.table.to_string()]);
        }
        command.extend(["congctl", "estp"].map(String::from));
        IpCommand(command.into_iter().chain(words).collect())
    }
}

/// The arguments of `ip`. It prints quoted for a shell, and runs without one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct IpCommand(Vec<String>);

impl IpCommand {
    pub fn run(&self) -> Result<()> {
        let output = program("ip").args(&self.0).output().context(NO_IP)?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "`{self}` failed: {}",
            complaint.trim()
        );
        Ok(())
    }
}

impl fmt::Display for IpCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoter = shlex::Quoter::new().allow_nul(true);
        let arguments = quoter.join(self.0.iter().map(String::as_str));
        write!(f, "ip {}", arguments.or(Err(fmt::Error))?)
    }
}

impl Serialize for IpCommand {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::terms::parse_prefix;

    #[test]
    fn a_command_keeps_the_settings_and_drops_the_state() {
        for (shown, prefix, expected) in [
            (
                "default via 192.0.2.1 dev eth0 proto dhcp src 192.0.2.9 metric 100 linkdown",
                "10.0.0.0/8 ",
                "via 192.0.2.1 dev eth0 src 192.0.2.9 metric 100 congctl estp",
            ),
            (
                "10.0.0.0/8 dev dead proto static mtu lock 1400 congctl lock bbr",
                "10.0.0.0/8 ",
                "dev dead proto static mtu lock 1400 congctl estp",
            ),
            (
                "10.0.0.0/8 \\\tnexthop dev a weight 1\\\tnexthop dev b weight 2 dead",
                "10.0.0.0/8 ",
                "congctl estp nexthop dev a weight 1 nexthop dev b weight 2",
            ),
            (
                "10.0.0.1 nhid 7 via inet6 fe80::1 dev a onlink metric 20",
                "10.0.0.1/32 ",
                "nhid 7 metric 20 congctl estp",
            ),
            (
                "10.0.0.0/8 via 192.0.2.1 dev nhid metric 5",
                "10.0.0.0/8 ",
                "via 192.0.2.1 dev nhid metric 5 congctl estp",
            ),
            (
                "default dev $(x);y",
                "0.0.0.0/0 ",
                "dev '$(x);y' congctl estp",
            ),
        ] {
            let route = Route::parse(shown, ALL_ADDRESSES[0], MAIN_TABLE).unwrap();
            let command = route.selecting_estp(&parse_prefix(prefix).unwrap(), false);
            assert_eq!(
                command.to_string(),
                format!("ip route replace {prefix}{expected}")
            );
        }
    }
}
