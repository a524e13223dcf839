//! What `contract` prints.

use crate::contract::{Spec, Stated};
use crate::kernel::routes::IpCommand;
use crate::output::{as_text, rounded};
use crate::routing::{Selection, USE_EVERYWHERE};
use anyhow::Result;
use estp_protocol::definition::Key;
use estp_units::Size;
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;

const MTU: u64 = 1500;
/// The payload of a full packet with TCP timestamps.
const IPV4_PAYLOAD: u64 = MTU - 20 - 32;
const IPV6_PAYLOAD: u64 = MTU - 40 - 32;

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
    saved: Option<PathBuf>,
    #[serde(skip)]
    selection: Result<Selection>,
}

impl Set {
    pub fn new(spec: Spec, selection: Result<Selection>, saved: Option<PathBuf>) -> Self {
        let (stated, changes_routes) = (Stated::from(&spec), spec.route);
        let first = spec.prefixes.first().and_then(|it| it.address());
        let is_ipv6 = first.is_some_and(|address| address.is_ipv6());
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
            saved,
            selection,
        }
    }

    fn describe_routes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selection {
            Ok(Selection::Estp) => writeln!(f, "New connections to it use estp.")?,
            Ok(Selection::NoRoute) if self.stated.spec.route => {
                writeln!(f, "No route leads there yet. estp-routes.service will select estp when one does.")?
            }
            Ok(Selection::NoRoute) => writeln!(
                f,
                "No route leads there yet. Add one with `ip route add ... congctl estp`."
            )?,
            Ok(_) if self.routes_changed && self.saved.is_some() => {
                writeln!(f, "New connections to it use estp, and estp-routes.service keeps it so. This was run:")?
            }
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

    fn describe_terms(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stated = &self.stated;
        let (cir, ceiling) = (stated.cir_mbit, stated.ceiling_mbit);
        let excess = rounded(ceiling - cir, 6);
        match stated.auto {
            true => writeln!(
                f,
                "  cir       auto: the module finds the policer, and promises no floor"
            )?,
            false if cir == 0.0 => writeln!(f, "  cir       0: best effort, with no floor")?,
            false => writeln!(f, "  cir       {cir} Mbit/s")?,
        }
        match excess {
            _ if !stated.has_ceiling() => {}
            0.0 => writeln!(f, "  ceiling   {ceiling} Mbit/s, with no excess")?,
            _ if cir == 0.0 => writeln!(f, "  ceiling   {ceiling} Mbit/s")?,
            _ => writeln!(
                f,
                "  ceiling   {ceiling} Mbit/s, with {excess} Mbit/s of excess"
            )?,
        }
        match stated.cbs_bytes {
            Some(bytes) => writeln!(f, "  cbs       {}", Size::from_bytes(bytes))?,
            None => writeln!(f, "  cbs       unknown, so bursts stay modest")?,
        }
        if let Some(bytes) = stated.ebs_bytes {
            let unused = if excess > 0.0 {
                ""
            } else {
                ", unused while there is no excess"
            };
            writeln!(f, "  ebs       {}{unused}", Size::from_bytes(bytes))?;
        }
        writeln!(
            f,
            "  overhead  {} bytes beside each packet",
            stated.overhead_bytes
        )?;
        if let Some(outer) = &stated.within {
            writeln!(f, "  within    {outer}")?;
        }
        let [least, most] = [self.goodput_mbit, self.ceiling_goodput_mbit]
            .map(|mbit| rounded(mbit, if mbit < 10.0 { 3 } else { 1 }));
        let goodput = match excess {
            _ if !stated.has_ceiling() => return Ok(()),
            0.0 => format!("about {least} Mbit/s"),
            _ if cir == 0.0 => format!("up to {most} Mbit/s"),
            _ => format!("about {least} Mbit/s, and up to {most}"),
        };
        writeln!(f, "  goodput   {goodput}, in {MTU}-byte packets")
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stated = &self.stated;
        writeln!(f, "Set the contract for {}", stated.spec.key())?;
        if !stated.covers().is_empty() {
            writeln!(f, "  covers    {}", stated.covers())?;
        }
        if stated.none {
            writeln!(f, "  none: no wider contract holds this traffic")?;
        } else {
            self.describe_terms(f)?;
        }
        describe_saving(f, &self.saved)?;
        match stated.spec.missing_device() {
            Some(name) => writeln!(
                f,
                "There is no device {name} now. The contract waits for one of that name."
            ),
            None if stated.none || stated.spec.covers_nothing() => Ok(()),
            None => self.describe_routes(f),
        }
    }
}

fn describe_saving(f: &mut fmt::Formatter<'_>, saved: &Option<PathBuf>) -> fmt::Result {
    (saved.iter()).try_for_each(|path| writeln!(f, "Saved in {}.", path.display()))
}

#[derive(Serialize)]
pub struct Deleted {
    #[serde(serialize_with = "as_text")]
    pub deleted: Key,
    pub saved: Option<PathBuf>,
}

impl fmt::Display for Deleted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Removed the contract for {}", self.deleted)?;
        describe_saving(f, &self.saved)
    }
}
