//! ACK division (Savage et al., 1999): each ACK reaches the sender as several, each for a part.
//!
//! It runs on the router, and handles the bare IPv4 ACKs of one connection.

use std::io::Read;
use std::net::{Ipv4Addr, SocketAddrV4};

use anyhow::{Context, Result};
use socket2::{Domain, Protocol, Socket, Type};

/// Offsets in a packet whose IP header has no options.
const ADDRESSES: usize = 12;
const DESTINATION: usize = 16;
const TCP: usize = 20;
const ACK_NUMBER: usize = TCP + 8;
const FLAGS: usize = TCP + 13;
const CHECKSUM: usize = TCP + 16;

const FLAG_ACK: u8 = 0x10;

#[derive(clap::Args)]
pub struct SplitAcks {
    /// The receiver's port.
    port: u16,
    /// How many ACKs to make of each.
    parts: u32,
}

impl SplitAcks {
    pub fn run(self) -> Result<()> {
        // A packet socket for one protocol sees what comes in, and not what this program sends.
        let ipv4 = Protocol::from(i32::from((libc::ETH_P_IP as u16).to_be()));
        let mut input = Socket::new(Domain::PACKET, Type::DGRAM, Some(ipv4))?;
        let output = Socket::new(Domain::IPV4, Type::RAW, Some(libc::IPPROTO_RAW.into()))?;
        let mut buffer = [0; 128];
        let mut acknowledged = None;
        loop {
            let length = input.read(&mut buffer)?;
            let packet = &mut buffer[..length];
            if !self.is_bare_ack(packet) {
                continue;
            }
            let sender = SocketAddrV4::new(Ipv4Addr::from(word(packet, DESTINATION)), 0).into();
            let to = word(packet, ACK_NUMBER);
            let from = acknowledged.replace(to).unwrap_or(to);
            let step = to.wrapping_sub(from) / self.parts;
            let parts = if step == 0 { 1 } else { self.parts };
            for left in (0..parts).rev() {
                set_ack_number(packet, to.wrapping_sub(left * step));
                (output.send_to(packet, &sender)).context("cannot pass an ACK on")?;
            }
        }
    }

    fn is_bare_ack(&self, packet: &[u8]) -> bool {
        packet.len() > CHECKSUM + 1
            && packet[9] == libc::IPPROTO_TCP as u8
            && packet[TCP..TCP + 2] == self.port.to_be_bytes()
            && packet[FLAGS] == FLAG_ACK
    }
}

fn word(packet: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|index| packet[at + index]))
}

fn set_ack_number(packet: &mut [u8], number: u32) {
    packet[ACK_NUMBER..][..4].copy_from_slice(&number.to_be_bytes());
    packet[CHECKSUM..][..2].fill(0);
    // The two addresses lie just before the TCP header, whose length is even.
    let halves = packet[ADDRESSES..].chunks_exact(2);
    let mut sum = libc::IPPROTO_TCP as u32 + (packet.len() - TCP) as u32;
    sum += (halves.map(|half| u32::from(u16::from_be_bytes([half[0], half[1]])))).sum::<u32>();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    packet[CHECKSUM..][..2].copy_from_slice(&(!sum as u16).to_be_bytes());
}
