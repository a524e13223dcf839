//! Tests the shared clock on real connections, each of which has both ends in this process.
//!
//! The script that runs it has built the line and loaded the module. Each command asserts.

mod bulk;
mod flow;
mod hub;
mod mixed;
mod neighbours;

use anyhow::{ensure, Result};
use clap::Parser;
use estp_test_tools::ends::Peer;

use flow::Line;

#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    peer: Peer,
    /// The rate of the line, in Mbit/s of frames.
    mbit: f64,
    #[command(subcommand)]
    test: Test,
}

#[derive(clap::Subcommand)]
enum Test {
    /// Bulk flows take the whole line, and lose nothing.
    Bulk(bulk::Bulk),
    /// The same, while one of them also receives, and writes records.
    TwoWay,
    /// A Fast Open server on a busy line answers in one round trip of 100 ms.
    FastOpen,
    /// A hundred flows follow their contract from 128 kbit/s up to the line's rate.
    NewRate,
    /// A socket with a tiny rate limit leaves the controller able to follow the policer.
    RateLimited,
    /// Clients that never read hold no more memory than twice CUBIC's.
    NeverRead,
    /// A peer that drops much slows only its own connection.
    LossyPeer,
    /// Sockets that were reset and stay open are not counted as waiting.
    Reset,
    /// An honest flow keeps its share among connections that misbehave at random.
    Mixed { seed: u64 },
    /// Four spokes of 40 % each share the line as their hub.
    Hub,
    /// So do a thousand.
    LargeHub,
}

fn main() -> Result<()> {
    let Arguments { peer, mbit, test } = Arguments::parse();
    ensure!(
        std::env::var_os("ESTP_GUEST").is_some(),
        "this is for a test kernel: run it with scripts/guest"
    );
    let line = &Line::new(peer, mbit)?;
    match test {
        Test::Bulk(bulk) => bulk.run(line),
        Test::TwoWay => bulk::two_way(line),
        Test::FastOpen => bulk::fast_open(line),
        Test::NewRate => bulk::new_rate(line),
        Test::RateLimited => neighbours::rate_limited(line),
        Test::NeverRead => neighbours::never_read(line),
        Test::LossyPeer => neighbours::lossy_peer(line),
        Test::Reset => neighbours::reset(line),
        Test::Mixed { seed } => mixed::run(line, seed),
        Test::Hub => hub::four_spokes(line),
        Test::LargeHub => hub::a_thousand_spokes(line),
    }
}
