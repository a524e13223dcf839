//! `estpctl contract`: sets or removes one contract.

pub mod file;
mod report;
pub mod terms;

pub use report::Stated;

use crate::kernel::module::Module;
use crate::output::Output;
use crate::routing::{Routing, Selection};
use anyhow::{bail, Context, Result};
use estp_law::Contract;
use estp_protocol::prefix::Prefix;
use estp_protocol::search::Entry;
use report::{Deleted, Set};
use std::collections::BTreeMap;
use terms::{parse_prefix, Terms};

pub type Contracts = BTreeMap<Prefix, Contract>;

/// Prepares values, in ascending order of their prefixes, for [`estp_protocol::search`].
pub fn searchable<T>(values: impl IntoIterator<Item = (Prefix, T)>) -> Vec<Entry<T>> {
    let mut entries = Vec::new();
    for (prefix, value) in values {
        entries.push(Entry::after(&entries, prefix, value));
    }
    entries
}

/// Set or remove the contract for a prefix
#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a contract, or change one
    ///
    /// Connections that are running follow within a second. The contract lasts until the module is
    /// unloaded: to keep it, put it in /etc/estp/contracts.toml.
    Set {
        /// The far site, such as 192.0.2.0/24 or 2001:db8::/32, or `default`
        prefix: String,

        /// cir RATE [eir RATE | excess RATE] [cbs SIZE] [overhead N]
        ///
        /// cir is the committed rate. eir is the ceiling, and excess the carrier's figure on top of
        /// the cir. cbs is the burst allowance. overhead is what the carrier counts beside each IP
        /// packet: 18 bytes unless given, 22 with a VLAN tag, 38 with preamble and gap.
        #[arg(required = true, value_name = "TERMS")]
        terms: Vec<String>,

        /// Also make the route to the prefix select estp, if it doesn't
        #[arg(long)]
        route: bool,
    },

    /// Remove a contract
    ///
    /// Its connections go on under the next shorter prefix, or as Reno. Routes stay as they are.
    #[command(alias = "delete")]
    Del {
        /// The contract's prefix, or `default`
        prefix: String,
    },
}

impl Command {
    pub fn run(self, output: Output) -> Result<()> {
        match self {
            Self::Set {
                prefix,
                terms,
                route,
            } => {
                let prefix = parse_prefix(&prefix)?;
                let contract = Terms::from_words(&terms)?.contract()?;
                output.print(&set(prefix, contract, route)?)
            }
            Self::Del { prefix } => {
                let prefix = parse_prefix(&prefix)?;
                Module::open()?.delete(&prefix)?;
                output.print(&Deleted { deleted: prefix })
            }
        }
    }
}

fn set(prefix: Prefix, contract: Contract, changes_routes: bool) -> Result<Set> {
    let module = Module::open()?;
    let selection = Routing::new().and_then(|mut routing| routing.selection(&prefix));
    let selection = match selection {
        Ok(Selection::NoRoute) if changes_routes => {
            bail!("no route leads to {prefix}, so nothing was set: add one, or leave out --route")
        }
        Err(error) if changes_routes => return Err(error),
        selection => selection,
    };
    module.set(&prefix, &contract)?;
    if let (Ok(Selection::Other { commands, .. }), true) = (&selection, changes_routes) {
        let outcome = commands.iter().try_for_each(|command| command.run());
        outcome.context("the contract is set, but its route is not")?;
    }
    Ok(Set::new(prefix, contract, selection, changes_routes))
}
