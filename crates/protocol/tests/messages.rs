//! Properties of the control messages. `estp-test-control` tries each refusal on the real module.

use estp_law::terms::{Terms, MAX_CBS, MAX_OVERHEAD, MAX_RATE, MIN_CBS, MIN_RATE};
use estp_law::units::{Bytes, Rate};
use estp_law::Contract;
use estp_protocol::attribute::{Sink, NESTED};
use estp_protocol::message::{self, kind, Malformed, MAX_CONTRACTS, TOO_MANY};
use estp_protocol::prefix::{Prefix, PrefixError};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

const MSS: Bytes = Bytes(1460);

fn any_contract(random: &mut Rng) -> (Prefix, Contract) {
    let address: IpAddr = match random.bool() {
        true => random.u32(..).to_ne_bytes().into(),
        false => random.u128(..).to_ne_bytes().into(),
    };
    let prefix = match Prefix::new(address, random.u8(..140)) {
        Ok(prefix) | Err(PrefixError::HostBits(prefix)) => prefix,
        Err(PrefixError::TooLong) => Prefix::DEFAULT,
    };
    let cir = random.u64(MIN_RATE.0..=MAX_RATE.0);
    let terms = Terms {
        cir: Rate(cir),
        eir: Rate(random.u64(cir..=MAX_RATE.0) * random.u64(..2)),
        cbs: Bytes(random.u64(MIN_CBS.0..=MAX_CBS.0) * random.u64(..2)),
        overhead: Bytes(random.u64(..=MAX_OVERHEAD.0)),
        mss: MSS,
        ..Terms::default()
    };
    (prefix, Contract::new(terms).unwrap())
}

fn replace(contracts: &BTreeMap<Prefix, Contract>) -> Vec<u8> {
    let mut request = Vec::new();
    for (prefix, contract) in contracts {
        let mut nest = Vec::new();
        message::put_contract(&mut nest, prefix, contract);
        request.put(kind::CONTRACT | NESTED, &nest);
    }
    request
}

fn parse(request: &[u8]) -> Result<BTreeMap<Prefix, Contract>, Malformed<'_>> {
    message::parse_replace(request, MSS).collect()
}

#[test]
fn what_is_written_is_read() {
    let mut random = Rng::with_seed(1);
    for count in 0..100 {
        let contracts = (0..count).map(|_| any_contract(&mut random)).collect();
        assert_eq!(parse(&replace(&contracts)), Ok(contracts));
        let (prefix, _) = any_contract(&mut random);
        let mut request = Vec::new();
        message::put_prefix(&mut request, &prefix);
        assert_eq!(message::parse_delete(&request), Ok(prefix));
    }
}

#[test]
fn a_damaged_request_is_sound_or_explained() {
    let mut random = Rng::with_seed(2);
    let mut refused = 0;
    for _ in 0..20_000 {
        let mut request = replace(&(0..3).map(|_| any_contract(&mut random)).collect());
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..request.len());
            match random.u8(..3) {
                0 => request[place] = random.u8(..),
                1 => request.insert(place, 0),
                _ => drop(request.remove(place)),
            }
        }
        let flat = &request[4..];
        let _ = (message::parse_set(flat, MSS), message::parse_delete(flat));
        let _ = message::parse_dumped(flat, MSS);
        match parse(&request) {
            Ok(contracts) => assert_eq!(parse(&replace(&contracts)), Ok(contracts)),
            Err(Malformed { place, .. }) => {
                assert!(request.as_ptr_range().contains(&place.as_ptr()));
                refused += 1;
            }
        }
    }
    assert!((10_000..20_000).contains(&refused), "{refused}");
}

#[test]
fn a_dump_may_gain_attributes_but_a_request_may_not() {
    let (prefix, contract) = any_contract(&mut Rng::with_seed(3));
    let mut bytes = Vec::new();
    message::put_contract(&mut bytes, &prefix, &contract);
    bytes.put_number(900, 1);
    assert_eq!(message::parse_dumped(&bytes, MSS), Ok((prefix, contract)));
    assert!(message::parse_set(&bytes, MSS).is_err());
}

#[test]
fn the_limit_is_as_stated() {
    let (_, contract) = any_contract(&mut Rng::with_seed(4));
    let host = |number| (Prefix::host(Ipv4Addr::from_bits(number).into()), contract);
    let request = replace(&(0..=MAX_CONTRACTS as u32).map(host).collect());
    let first_fault = message::parse_replace(&request, MSS).enumerate();
    let mut first_fault = first_fault.filter_map(|(index, it)| Some((index, it.err()?.why)));
    assert_eq!(first_fault.next(), Some((MAX_CONTRACTS, TOO_MANY)));
    let text = TOO_MANY.to_str().unwrap();
    assert!(text.contains(&format!(" {MAX_CONTRACTS} ")));
}
