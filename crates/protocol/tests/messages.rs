//! Properties of the control messages. `estp-test-control` tries each refusal on the real module.

use estp_law::terms::{Terms, MAX_CBS, MAX_OVERHEAD, MAX_RATE, MIN_CBS, MIN_RATE};
use estp_law::units::{Bytes, Rate};
use estp_law::Contract;
use estp_protocol::attribute::{Sink, NESTED};
use estp_protocol::definition::{Definition, Device, Key, Name};
use estp_protocol::message::{
    self, kind, Change, Context, Dumped, Malformed, Member, MAX_CONTRACTS, TOO_MANY,
};
use estp_protocol::prefix::{Prefix, PrefixError};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

const MSS: Bytes = Bytes(1460);

const CONTEXT: Context = Context {
    mss: MSS,
    namespace: 7,
};

type Table = (Vec<Definition>, Vec<Member>);

fn any_prefix(random: &mut Rng) -> Prefix {
    let address: IpAddr = match random.bool() {
        true => random.u32(..).to_ne_bytes().into(),
        false => random.u128(..).to_ne_bytes().into(),
    };
    match Prefix::new(address, random.u8(..140)) {
        Ok(prefix) | Err(PrefixError::HostBits(prefix)) => prefix,
        Err(PrefixError::TooLong) => Prefix::DEFAULT,
    }
}

fn any_name(random: &mut Rng) -> Name {
    let letters = (0..random.usize(1..=Name::MAX_BYTES)).map(|_| random.lowercase() as u8);
    Name::new(&letters.collect::<Vec<_>>()).unwrap()
}

fn any_definition(random: &mut Rng) -> Definition {
    let cir = random.u64(MIN_RATE.0..=MAX_RATE.0);
    let terms = Terms {
        cir: Rate(cir),
        eir: Rate(random.u64(cir..=MAX_RATE.0) * random.u64(..2)),
        cbs: Bytes(random.u64(MIN_CBS.0..=MAX_CBS.0) * random.u64(..2)),
        overhead: Bytes(random.u64(..=MAX_OVERHEAD.0)),
        mss: MSS,
        ebs: Bytes(random.u64(MIN_CBS.0..=MAX_CBS.0) * random.u64(..2)),
        is_auto: false,
    };
    let without_cir = Terms {
        cir: Rate::ZERO,
        is_auto: random.bool(),
        ..terms
    };
    let contract = Contract::new(if random.bool() { terms } else { without_cir }).ok();
    let name = Some(any_name(random)).filter(|_| random.bool());
    let outer = [None, Some(Key::DEFAULT), Some(Key::Name(any_name(random)))];
    Definition {
        key: name.map_or(Key::Prefix(any_prefix(random)), Key::Name),
        contract,
        device: name.and(Device::new(
            CONTEXT.namespace,
            &b"fifteen-letters"[random.usize(..16)..],
        )),
        within: contract.and(outer[random.usize(..3)]),
    }
}

fn any_table(random: &mut Rng, count: usize) -> Table {
    let definitions = (0..count).map(|_| any_definition(random));
    let sorted: BTreeMap<_, _> = definitions.map(|it| (it.key, it)).collect();
    let members = (0..count).map(|_| (any_prefix(random), any_name(random)));
    (sorted.into_values().collect(), members.collect())
}

fn replace((definitions, members): &Table) -> Vec<u8> {
    let mut request = Vec::new();
    for definition in definitions {
        let mut nest = Vec::new();
        message::put_definition(&mut nest, definition);
        request.put(kind::CONTRACT | NESTED, &nest);
    }
    members
        .iter()
        .for_each(|it| message::put_member(&mut request, it));
    request
}

fn parse(request: &[u8]) -> Result<Table, Malformed<'_>> {
    let change = Change::replace(request, CONTEXT)?;
    Ok((change.definitions().collect(), change.members().collect()))
}

#[test]
fn what_is_written_is_read() {
    let mut random = Rng::with_seed(1);
    for count in 0..100 {
        let table = any_table(&mut random, count);
        assert_eq!(parse(&replace(&table)), Ok(table));
        let key = any_definition(&mut random).key;
        let mut request = Vec::new();
        message::put_key(&mut request, &key);
        assert_eq!(message::parse_delete(&request), Ok(key));
    }
}

#[test]
fn a_damaged_request_is_sound_or_explained() {
    let mut random = Rng::with_seed(2);
    let mut refused = 0;
    for _ in 0..20_000 {
        let mut request = replace(&any_table(&mut random, 3));
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..request.len());
            match random.u8(..3) {
                0 => request[place] = random.u8(..),
                1 => request.insert(place, 0),
                _ => drop(request.remove(place)),
            }
        }
        let flat = &request[4..];
        let _ = (Change::set(flat, CONTEXT), message::parse_delete(flat));
        let _ = message::parse_dumped(flat, MSS);
        match parse(&request) {
            Ok(table) => assert_eq!(parse(&replace(&table)), Ok(table)),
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
    let definition = any_definition(&mut Rng::with_seed(3));
    let mut bytes = Vec::new();
    message::put_definition(&mut bytes, &definition);
    assert_eq!(Change::set(&bytes, CONTEXT).unwrap().0, definition);
    bytes.put_number(900, 1);
    assert!(Change::set(&bytes, CONTEXT).is_err());
    bytes.put_number(kind::NAMESPACE, CONTEXT.namespace.into());
    assert_eq!(
        message::parse_dumped(&bytes, MSS),
        Ok(Dumped::Contract(definition))
    );
}

#[test]
fn the_limit_is_as_stated() {
    let host = |number| Definition {
        key: Key::Prefix(Prefix::host(Ipv4Addr::from_bits(number).into())),
        contract: None,
        device: None,
        within: None,
    };
    let request = |count| replace(&((0..count as u32).map(host).collect(), Vec::new()));
    assert!(parse(&request(MAX_CONTRACTS)).is_ok());
    assert_eq!(
        parse(&request(MAX_CONTRACTS + 1)).unwrap_err().why,
        TOO_MANY
    );
    let text = TOO_MANY.to_str().unwrap();
    assert!(text.contains(&format!(" {MAX_CONTRACTS} ")));
}

#[test]
fn the_place_of_a_dump_has_room_for_a_key() {
    assert!(size_of::<Key>() <= 40);
}
