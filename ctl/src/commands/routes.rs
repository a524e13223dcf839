//! `estpctl routes`: keeps `estp` on the routes of the saved contracts.

use crate::contract::{file, Contracts};
use crate::kernel::netlink::Netlink;
use crate::kernel::routes::IpCommand;
use crate::output::{self, Output};
use crate::routing;
use anyhow::{Context, Result};
use nix::libc;
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

/// A device that goes down or loses its address takes IPv4 routes along, and nothing tells of them.
const CHANGES: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV6_ROUTE;
/// Routes change in batches, and whoever changes them should finish first.
const SETTLE: Duration = Duration::from_millis(500);

/// Make the routes of the contracts with `route = true` select estp
///
/// A reboot or a restart of the network undoes what --route did, so estp-routes.service runs this
/// with --watch. It marks its copies of wider routes with `proto 157`, keeps them in step with
/// those routes, and removes them with the contract. It prints the commands that it ran.
#[derive(clap::Args)]
pub struct Args {
    /// The contracts file
    #[arg(default_value = file::PATH)]
    file: PathBuf,

    /// Do it again whenever a device or a route changes, until interrupted
    #[arg(long)]
    watch: bool,
}

impl Args {
    pub fn run(self, output: Output) -> Result<()> {
        if !self.watch {
            let route_commands = routing::restore(&self.read()?)?;
            return output.print(&Ran { route_commands });
        }
        let changes = Netlink::listen(CHANGES as u32).context("cannot watch the routes")?;
        let (mut contracts, mut read_at, mut last_error) = (Contracts::new(), None, String::new());
        loop {
            let had_routes = !contracts.is_empty();
            let modified = self.file.metadata().and_then(|it| it.modified()).ok();
            if std::mem::replace(&mut read_at, modified) != modified {
                // A file that someone has broken leaves the last sound one in force.
                match modified.map_or(Ok(Contracts::new()), |_| self.read()) {
                    Ok(read) => contracts = read,
                    Err(error) => output::complain(&error),
                }
            }
            if had_routes || !contracts.is_empty() {
                match routing::restore(&contracts) {
                    Ok(route_commands) if route_commands.is_empty() => last_error.clear(),
                    Ok(route_commands) => output.print(&Ran { route_commands })?,
                    Err(error) if error.to_string() == last_error => {}
                    Err(error) => {
                        output::complain(&error);
                        last_error = error.to_string();
                    }
                }
            }
            changes.wait(SETTLE).context("cannot watch the routes")?;
        }
    }

    fn read(&self) -> Result<Contracts> {
        let text = estp_units::read_text(&self.file)?;
        let mut contracts =
            file::parse_alone(&text).with_context(|| self.file.display().to_string())?;
        contracts.retain(|_, spec| spec.route);
        Ok(contracts)
    }
}

#[derive(Serialize)]
struct Ran {
    route_commands: Vec<IpCommand>,
}

impl fmt::Display for Ran {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.route_commands.iter()).try_for_each(|command| writeln!(f, "{command}"))
    }
}
