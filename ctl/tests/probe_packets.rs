//! Properties of the probe's datagrams, and of the listener's answers to them.

use estp_units::Rate;
use estpctl::probe::packet::{Body, Group, Packet, MAX_STRIDE, MAX_TRAIN, PAGE_BYTES, PAGE_GROUPS};
use estpctl::probe::responder::{Arrival, Responder};
use fastrand::Rng;
use std::net::SocketAddr;
use std::time::Duration;

const MAX_RATE: Rate = Rate::from_mbit(100);

fn any_body(random: &mut Rng) -> Body {
    let (train, index) = (random.u16(..4), random.u32(..MAX_TRAIN) >> random.u8(..21));
    let group = Group {
        arrived: random.u64(..),
        nanos: random.u64(..),
    };
    match random.u8(..9) {
        0 => Body::Hello,
        1 => Body::Cookie,
        2 => Body::Start(Rate::from_bps(random.u64(..))),
        3 => Body::Agreed(Rate::from_bps(random.u64(..))),
        4 => Body::Busy,
        5 => Body::Data { train, index },
        6 => Body::Fetch {
            train,
            stride: random.u8(1..=MAX_STRIDE),
            first: index,
        },
        7 => Body::Page {
            train,
            first: index,
            overruns: random.u32(..),
            groups: vec![group; PAGE_GROUPS],
        },
        _ => Body::Bye,
    }
}

fn host(number: u8) -> SocketAddr {
    ([192, 0, 2, number], 4000).into()
}

fn deliver(to: &mut Responder, from: u8, seconds: u64, datagram: &[u8]) -> Option<Packet> {
    let answer = to.answer(&Arrival {
        datagram,
        from: host(from),
        time: Duration::from_secs(seconds),
        overruns: 0,
    })?;
    assert!(answer.len() <= datagram.len(), "{datagram:?}");
    Some(Packet::decode(&answer).unwrap())
}

fn ask(to: &mut Responder, from: u8, seconds: u64, cookie: u64, body: Body) -> Option<Packet> {
    deliver(
        to,
        from,
        seconds,
        &Packet { cookie, body }.encode(PAGE_BYTES),
    )
}

/// Greets and asks to start. Returns the cookie with the answer.
fn start(to: &mut Responder, from: u8, seconds: u64) -> Packet {
    let cookie = ask(to, from, seconds, 0, Body::Hello).unwrap().cookie;
    ask(to, from, seconds, cookie, Body::Start(Rate::from_mbit(500))).unwrap()
}

#[test]
fn what_is_written_is_read() {
    let mut random = Rng::with_seed(1);
    for _ in 0..5000 {
        let (cookie, body) = (random.u64(..), any_body(&mut random));
        let packet = Packet { cookie, body };
        let bare = packet.encode(0);
        assert_eq!(Packet::decode(&bare[..random.usize(..bare.len())]), None);
        assert_eq!(
            Packet::decode(&packet.encode(random.usize(..1500))),
            Some(packet)
        );
    }
}

#[test]
fn no_answer_is_longer_than_its_question_and_strangers_get_only_cookies() {
    let mut random = Rng::with_seed(2);
    let mut responder = Responder::new(MAX_RATE);
    let cookie = start(&mut responder, 1, 0).cookie;
    let mut pages = 0;
    for _ in 0..30_000 {
        let body = Some(any_body(&mut random)).filter(|body| *body != Body::Bye);
        let body = body.unwrap_or(Body::Hello);
        let mut datagram = Packet { cookie, body }.encode(random.usize(..2 * PAGE_BYTES));
        if random.bool() {
            let place = random.usize(16..=datagram.len().min(24)) - 1;
            datagram[place] = random.u8(..);
        }
        let from = random.u8(1..=2);
        match deliver(&mut responder, from, 1, &datagram).map(|answer| answer.body) {
            None | Some(Body::Cookie) => {}
            Some(body) if from == 2 => panic!("a stranger got {body:?}"),
            Some(body) => pages += usize::from(matches!(body, Body::Page { .. })),
        }
        assert_eq!(responder.peer(), Some(host(1)));
    }
    assert!(pages > 0);
}

#[test]
fn a_probe_is_bounded_in_rate_and_time_and_runs_alone() {
    let mut responder = Responder::new(MAX_RATE);
    let Packet { cookie, body } = start(&mut responder, 1, 0);
    assert_eq!(body, Body::Agreed(MAX_RATE));
    assert_eq!(start(&mut responder, 2, 1).body, Body::Busy);
    let fetch = Body::Fetch {
        train: 1,
        stride: 1,
        first: 0,
    };
    for second in 1..40 {
        let answer = ask(&mut responder, 1, second, cookie, fetch.clone());
        assert_eq!(answer.is_some(), second < 30, "{second}");
    }
    assert_eq!(start(&mut responder, 2, 40).body, Body::Agreed(MAX_RATE));
}
