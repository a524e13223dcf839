//! Connections that behave, where the stack or the host is set up in some rarer way.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::thread;
use std::time::Instant;

use anyhow::Result;
use estp_test_tools::check::{equal, within};
use estp_test_tools::command::run;
use estp_test_tools::options::checked;
use socket2::{Domain, Protocol, Socket, Type};

use crate::flow::{keep_reading, keep_writing, measure, measure_all, sleep, socket_with};
use crate::flow::{Carried, Line, ZEROS};

#[derive(clap::Args)]
pub struct Bulk {
    #[arg(long, default_value_t = 1)]
    flows: usize,
    /// The flows' threads are pinned to so many CPUs in turn.
    #[arg(long, default_value_t = 1)]
    cpus: usize,
    /// The senders ask for Multipath TCP, which the receiver doesn't have.
    #[arg(long)]
    mptcp: bool,
    /// Seconds that don't count.
    #[arg(long, default_value_t = 0.5)]
    warm_up: f64,
    #[arg(long, default_value_t = 1.0)]
    seconds: f64,
    /// The share of the limit that they must get, in percent.
    #[arg(long, default_value_t = 99.0)]
    least: f64,
}

impl Bulk {
    pub fn run(self, line: &Line) -> Result<()> {
        let mut flows = Vec::new();
        for index in 0..self.flows {
            let protocol = self.mptcp.then_some(Protocol::MPTCP);
            let socket = Socket::new(Domain::IPV4, Type::STREAM, protocol)?;
            socket.set_tcp_congestion(b"estp")?;
            pin_to(index % self.cpus)?;
            flows.push(line.connect(socket, line.peer.address)?.endless()?);
        }
        sleep(self.warm_up);
        let each = measure(&flows, self.seconds)?;
        let all = Carried::sum(&each);
        let share = 100.0 * all.goodput / line.limit();
        within("the share of the limit", share, self.least..100.5)?;
        let slowest = each.iter().map(|it| it.goodput).fold(f64::MAX, f64::min);
        let even = all.goodput / self.flows as f64;
        within("the slowest flow's part", slowest / even, 0.9..)?;
        within("the share resent", all.resent_percent(), ..=0.1)
    }
}

/// Threads that this one starts from now on stay on `cpu` too.
fn pin_to(cpu: usize) -> Result<()> {
    // SAFETY: zeros are an empty set, and the kernel reads as many bytes as the set has.
    let result = unsafe {
        let mut set = std::mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &set)
    };
    Ok(checked(result)?)
}

/// The two-way flow's bare ACKs carry timestamps while its data waits for a turn.
pub fn two_way(line: &Line) -> Result<()> {
    let mut flows = line.bulk(29)?;
    let flow = line.open()?;
    flow.receiver.set_tcp_congestion(b"reno")?;
    let rate = libc::SO_MAX_PACING_RATE;
    estp_test_tools::options::set(&flow.receiver, libc::SOL_SOCKET, rate, 1_000_000)?;
    keep_writing(&flow.receiver)?;
    keep_reading(&flow.receiver)?;
    keep_reading(&flow.sender)?;
    let records = flow.sender.try_clone()?;
    thread::spawn(move || {
        while records
            .send_with_flags(&ZEROS[..1000], libc::MSG_EOR)
            .is_ok()
        {}
    });
    flows.push(flow);
    sleep(1.0);
    let each = measure(&flows, 4.0)?;
    let all = Carried::sum(&each);
    within("the frames", all.frames / line.mbit, 0.98..1.0)?;
    within("the records", each[29].goodput / each[0].goodput, 0.5..1.1)?;
    equal("what was resent", all.resent, 0.0)
}

/// Both hosts must take data in a SYN without a cookie.
pub fn fast_open(line: &Line) -> Result<()> {
    let _bulk = line.bulk(16)?;
    let listener = socket_with("estp")?;
    listener.bind(&SocketAddr::from((Ipv4Addr::new(192, 0, 2, 1), 0)).into())?;
    listener.listen(1)?;
    for _ in 0..5 {
        sleep(0.3007);
        let (mut client, start) = (line.peer.socket_there()?, Instant::now());
        client.set_nonblocking(true)?;
        client.send_to_with_flags(b"?", &listener.local_addr()?, libc::MSG_FASTOPEN)?;
        client.set_nonblocking(false)?;
        let (mut server, _) = listener.accept()?;
        server.set_linger(Some(std::time::Duration::ZERO))?;
        server.write_all(&ZEROS[..10_000])?;
        client.read_exact(&mut [0; 10_000])?;
        within("the answer's ms", start.elapsed().as_millis(), 100..105)?;
    }
    Ok(())
}

pub fn new_rate(line: &Line) -> Result<()> {
    let flows = (0..100).map(|_| line.open()).collect::<Result<Vec<_>>>()?;
    run("estpctl contract set default cir 128kbit cbs 64kB")?;
    flows.iter().try_for_each(|flow| flow.load(300_000))?;
    sleep(2.0);
    let slow = measure_all(&flows, 10.0)?;
    within("the old rate", slow.frames, 0.09..0.13)?;
    let cir = line.mbit;
    run(&format!("estpctl contract set default cir {cir}M cbs 64kB"))?;
    sleep(0.6);
    let fast = measure_all(&flows, 0.4)?;
    within("the new rate", fast.goodput / line.limit(), 0.98..1.01)
}
