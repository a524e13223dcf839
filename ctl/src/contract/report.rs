//! What `contract` prints.

use crate::kernel::routes::IpCommand;
use crate::output::{as_text, rounded};
use crate::routing::{Selection, USE_EVERYWHERE};
use anyhow::Result;
use estp_law::Contract;
use estp_protocol::prefix::Prefix;
use estp_units::{Rate, Size};
use serde::Serialize;
use std::fmt;

const MTU: u64 = 1500;
/// The payload of a full packet with TCP timestamps.
const IPV4_PAYLOAD: u64 = MTU - 20 - 32;
const IPV6_PAYLOAD: u64 = MTU - 40 - 32;

/// A contract in JSON.
#[derive(Serialize)]
pub struct Stated {
    #[serde(serialize_with = "as_text")]
    pub prefix: Prefix,
    pub cir_mbit: f64,
    pub ceiling_mbit: f64,
    pub cbs_bytes: Option<u64>,
    pub overhead_bytes: u64,
    #[serde(skip)]
    pub contract: Contract,
}

impl Stated {
    pub fn new(prefix: Prefix, contract: Contract) -> Self {
        Self {
            prefix,
            cir_mbit: Rate::from_bps(contract.cir().0).mbit(),
            ceiling_mbit: Rate::from_bps(contract.ceiling().0).mbit(),
            cbs_bytes: contract.cbs().map(|cbs| cbs.0),
            overhead_bytes: contract.overhead().0,
            contract,
        }
    }
}

#[derive(Serialize)]
pub struct Set {
    #[serde(flatten)]
    stated: Stated,
    goodput_mbit: f64,
    ceiling_goodput_mbit: f64,
    /// Unknown where no route leads to the prefix.
    uses_estp: Option<bool>,
    route_commands: Vec<IpCommand>,
    routes_changed: bool,
    #[serde(skip)]
    selection: Result<Selection>,
}

impl Set {
    pub fn new(
        prefix: Prefix,
        contract: Contract,
        selection: Result<Selection>,
        changes_routes: bool,
    ) -> Self {
        let stated = Stated::new(prefix, contract);
        let is_ipv6 = prefix.address().is_some_and(|address| address.is_ipv6());
        let payload = if is_ipv6 { IPV6_PAYLOAD } else { IPV4_PAYLOAD };
        let share = payload as f64 / (MTU + stated.overhead_bytes) as f64;
        let (uses_estp, route_commands) = match &selection {
            Ok(Selection::Estp) => (Some(true), Vec::new()),
            Ok(Selection::Other { commands, .. }) => (
                Some(changes_routes && !commands.is_empty()),
                commands.clone(),
            ),
            _ => (None, Vec::new()),
        };
        Self {
            goodput_mbit: rounded(stated.cir_mbit * share, 3),
            ceiling_goodput_mbit: rounded(stated.ceiling_mbit * share, 3),
            routes_changed: changes_routes && !route_commands.is_empty(),
            stated,
            uses_estp,
            route_commands,
            selection,
        }
    }

    fn describe_routes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selection {
            Ok(Selection::Estp) => writeln!(f, "New connections to it use estp.")?,
            Ok(Selection::NoRoute) => writeln!(
                f,
                "No route leads there yet. Add one with `ip route add ... congctl estp`."
            )?,
            Ok(_) if self.routes_changed => writeln!(
                f,
                "New connections to it use estp, until the next boot. This was run:"
            )?,
            Ok(Selection::Other { algorithm, .. }) if self.route_commands.is_empty() => writeln!(
                f,
                "It lies in this host, where connections use {algorithm}. For estp, run:\n  \
                 {USE_EVERYWHERE}"
            )?,
            Ok(Selection::Other { algorithm, .. }) => writeln!(
                f,
                "Connections to it would use {algorithm}, not estp. Add --route, or run:"
            )?,
            Err(error) => writeln!(f, "Whether connections use estp is unknown: {error:#}")?,
        }
        (self.route_commands.iter()).try_for_each(|command| writeln!(f, "  {command}"))
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Stated {
            prefix,
            cir_mbit,
            ceiling_mbit,
            contract,
            ..
        } = self.stated;
        let excess = Rate::from_bps(contract.ceiling().0 - contract.cir().0).mbit();
        let goodput = |mbit: f64| rounded(mbit, if mbit < 10.0 { 3 } else { 1 });
        writeln!(f, "Set the contract for {prefix}")?;
        writeln!(f, "  cir       {cir_mbit} Mbit/s")?;
        if excess > 0.0 {
            writeln!(
                f,
                "  ceiling   {ceiling_mbit} Mbit/s, with {excess} Mbit/s of excess"
            )?;
        } else {
            writeln!(f, "  ceiling   {ceiling_mbit} Mbit/s, with no excess")?;
        }
        match self.stated.cbs_bytes {
            Some(bytes) => writeln!(f, "  cbs       {}", Size::from_bytes(bytes))?,
            None => writeln!(f, "  cbs       unknown, so bursts stay modest")?,
        }
        writeln!(
            f,
            "  overhead  {} bytes beside each packet",
            self.stated.overhead_bytes
        )?;
        write!(f, "  goodput   about {} Mbit/s", goodput(self.goodput_mbit))?;
        if excess > 0.0 {
            write!(f, ", and up to {}", goodput(self.ceiling_goodput_mbit))?;
        }
        writeln!(f, ", in {MTU}-byte packets")?;
        self.describe_routes(f)
    }
}

#[derive(Serialize)]
pub struct Deleted {
    #[serde(serialize_with = "as_text")]
    pub deleted: Prefix,
}

impl fmt::Display for Deleted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Removed the contract for {}", self.deleted)
    }
}
