//! The probe's datagrams, in any order, from two senders to one listener.

#![no_main]

use std::net::SocketAddr;
use std::time::Duration;

use estp_units::Rate;
use estpctl::probe::packet::{Body, Packet};
use estpctl::probe::responder::{Arrival, Responder};

/// Who sends, how many tenths of a second later, whether with its real cookie, and what.
type Step<'a> = (bool, u8, bool, &'a [u8]);

libfuzzer_sys::fuzz_target!(|steps: Vec<Step>| {
    let mut responder = Responder::new(Rate::from_mbit(1000));
    let mut time = Duration::ZERO;
    for (second_sender, tenths, has_cookie, bytes) in steps {
        time += Duration::from_millis(100) * tenths.into();
        let from = SocketAddr::from(([192, 0, 2, second_sender.into()], 1));
        let mut send = |datagram: &[u8]| {
            let answer = responder.answer(&Arrival {
                datagram,
                from,
                time,
                overruns: 0,
            })?;
            assert!(answer.len() <= datagram.len(), "the listener amplifies");
            Some(Packet::decode(&answer).expect("an answer is a packet"))
        };
        let Some(mut packet) = Packet::decode(bytes) else {
            assert_eq!(send(bytes), None);
            continue;
        };
        assert_eq!(Packet::decode(&packet.encode(0)).as_ref(), Some(&packet));
        if has_cookie {
            // The fuzzer can't guess a keyed hash, so ask for it as a prober does.
            let (cookie, body) = (0, Body::Hello);
            let hello = Packet { cookie, body }.encode(0);
            packet.cookie = send(&hello).expect("a hello is answered").cookie;
        }
        let answer = send(&packet.encode(if has_cookie { 1400 } else { bytes.len() }));
        assert!(has_cookie || answer.is_none() || packet.body == Body::Hello);
    }
});
