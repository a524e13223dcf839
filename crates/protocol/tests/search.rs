//! The search against the obvious one.

use estp_protocol::prefix::{Prefix, PrefixError};
use estp_protocol::search::{self, Entry};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

fn network(address: IpAddr, length: u8) -> Prefix {
    match Prefix::new(address, length) {
        Ok(prefix) | Err(PrefixError::HostBits(prefix)) => prefix,
        Err(PrefixError::TooLong) => panic!("{address}/{length}"),
    }
}

fn prefix(text: &str) -> Result<Prefix, PrefixError> {
    let (address, length) = text.split_once('/').unwrap();
    Prefix::new(address.parse().unwrap(), length.parse().unwrap())
}

fn entries(prefixes: &BTreeSet<Prefix>) -> Vec<Entry<Prefix>> {
    let mut entries = Vec::new();
    for prefix in prefixes {
        entries.push(Entry::after(&entries, *prefix, *prefix));
    }
    entries
}

/// With few bits set, so that prefixes nest deeply.
fn address(random: &mut Rng) -> IpAddr {
    let bits = (0..4).fold(u128::MAX, |bits, _| bits & random.u128(..));
    if random.bool() {
        Ipv4Addr::from_bits(bits as u32).into()
    } else {
        Ipv6Addr::from_bits(bits).into()
    }
}

fn obviously_contains(prefix: &Prefix, address: IpAddr) -> bool {
    let shared = match (prefix.address(), address) {
        (None, _) => return true,
        (Some(IpAddr::V4(a)), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        (Some(IpAddr::V6(a)), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        _ => return false,
    };
    shared >= prefix.length().into()
}

#[test]
fn finds_the_longest_prefix() {
    let mut random = Rng::with_seed(1);
    for count in (0..60).chain([10_000]) {
        let hosts: Vec<_> = (0..=count).map(|_| address(&mut random)).collect();
        let mut prefixes: BTreeSet<_> = hosts[1..]
            .iter()
            .map(|&host| network(host, random.u8(..=Prefix::host(host).length())))
            .collect();
        prefixes.extend(random.bool().then_some(Prefix::DEFAULT));
        let entries = entries(&prefixes);
        for round in 0..200 {
            let host = [address(&mut random), hosts[round % hosts.len()]][round % 2];
            let containing = prefixes.iter().filter(|it| obviously_contains(it, host));
            let longest = containing.max_by_key(|it| (it.length(), it.address().is_some()));
            let found = search::governing(&entries, host, false, || None);
            assert_eq!(found, longest, "{host}");
        }
        for prefix in &prefixes {
            assert_eq!(search::exact(&entries, prefix).unwrap().prefix, *prefix);
        }
    }
}

#[test]
fn mapped_addresses_are_ipv4() {
    assert_eq!(prefix("::ffff:10.1.0.0/112"), prefix("10.1.0.0/16"));
    assert_eq!(prefix("::ffff:0:0/96"), prefix("0.0.0.0/0"));
    assert_eq!(prefix("::ffff:10.1.0.0/129"), Err(PrefixError::TooLong));
    assert!(prefix("::ffff:10.1.0.0/16").is_err());
    let entries = entries(&["10.0.0.0/8", "::/0"].map(|it| prefix(it).unwrap()).into());
    let find =
        |address: &str| search::governing(&entries, address.parse().unwrap(), false, || None);
    assert_eq!(find("::ffff:10.0.0.1").unwrap().length(), 8);
    assert!(find("::ffff:11.0.0.1").is_none());
}

#[test]
fn no_catch_all_covers_loopback() {
    let prefixes = ["0.0.0.0/0", "127.1.0.0/16"].map(|it| prefix(it).unwrap());
    let entries = entries(&[Prefix::DEFAULT, prefixes[0], prefixes[1]].into());
    let is_covered =
        |it: &str| search::governing(&entries, it.parse().unwrap(), true, || None).is_some();
    assert!(!is_covered("127.0.0.1") && !is_covered("::1") && is_covered("127.1.0.1"));
}

#[test]
fn a_device_comes_after_every_prefix_and_before_the_default() {
    let (all_ipv4, device) = (prefix("0.0.0.0/0").unwrap(), prefix("::1/128").unwrap());
    let entries = entries(&[Prefix::DEFAULT, all_ipv4].into());
    let find = |it: &str| search::governing(&entries, it.parse().unwrap(), false, || Some(&device));
    assert_eq!(
        [find("10.0.0.1"), find("2001:db8::1")],
        [Some(&all_ipv4), Some(&device)]
    );
}

#[test]
fn sorts_as_the_standard_library_does() {
    let mut random = Rng::with_seed(2);
    for count in 0..200 {
        let mut ours: Vec<_> = (0..count).map(|_| random.u8(..50)).collect();
        let mut theirs = ours.clone();
        search::sort(&mut ours);
        theirs.sort();
        assert_eq!(ours, theirs);
    }
}
