//! Traffic that is hard on a congestion control. The tests in `tests/` run it inside a guest.

mod churn;
mod crowd;
mod split;
mod starve;
mod stream;

use anyhow::{ensure, Result};
use clap::Parser;

/// Traffic that is hard on a congestion control.
#[derive(Parser)]
enum Command {
    /// Sends random data until SIGTERM, and prints its length and checksum.
    Send(stream::Send),
    /// Takes one connection, and prints the length and checksum of its data.
    Receive(stream::Receive),
    /// Passes each ACK on as several, on a router that drops the original.
    SplitAcks(split::SplitAcks),
    /// Opens, switches, resets and disconnects connections, from several threads at once.
    Churn(churn::Churn),
    /// Holds many connections open at once, and checks the data of each.
    Crowd(crowd::Crowd),
    /// Has the kernel fail each allocation of a system call in turn.
    #[command(subcommand)]
    Starve(starve::Starve),
}

fn main() -> Result<()> {
    let command = Command::parse();
    ensure!(
        std::env::var_os("ESTP_GUEST").is_some(),
        "this is for a test kernel: run it with scripts/guest"
    );
    match command {
        Command::Send(send) => send.run(),
        Command::Receive(receive) => receive.run(),
        Command::SplitAcks(split) => split.run(),
        Command::Churn(churn) => churn.run(),
        Command::Crowd(crowd) => crowd.run(),
        Command::Starve(starve) => starve.run(),
    }
}
