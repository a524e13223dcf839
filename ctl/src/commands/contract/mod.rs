//! `estpctl contract`: sets or removes one contract.

mod report;

use crate::contract::file::{self, save::Saved};
use crate::contract::terms::{parse_key, quoted, Statement};
use crate::contract::{check, Contracts, Spec};
use crate::kernel::module::Module;
use crate::output::{shell_word, Output};
use crate::routing::{self, Routing, Selection};
use anyhow::{bail, ensure, Context, Result};
use estp_protocol::definition::{Definition, Key};
use report::{Deleted, Set};
use std::path::PathBuf;

/// Set or remove a contract
#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a contract, or change one
    ///
    /// Connections that are running follow within a second. Without --save, the contract lasts
    /// until the module is unloaded.
    Set {
        /// The far site, such as 192.0.2.0/24 or 2001:db8::/32, or `default`, or a name
        #[arg(value_name = "PREFIX|NAME")]
        subject: String,

        /// [to PREFIX,...] [dev INTERFACE] cir RATE|auto [eir RATE | excess RATE] [cbs SIZE]
        /// [ebs SIZE] [overhead N] [within NAME], or none in place of the terms
        ///
        /// A named contract covers the prefixes after `to`, and what leaves by the device after
        /// `dev`. cir is the committed rate. eir (or pir) is the ceiling, and excess the carrier's
        /// figure on top of the cir. cbs (bc, burst) is the burst allowance, as a size or a time,
        /// and ebs (be, pbs) that of the excess. overhead is what the carrier counts beside each
        /// IP packet: 18 bytes unless given, 22 with a VLAN tag, 38 with preamble and gap. With
        /// `within`, the traffic keeps to that contract too. `none` exempts it from wider ones.
        #[arg(required = true, value_name = "TERMS")]
        terms: Vec<String>,

        /// Also make the routes that it covers select estp, if they don't
        ///
        /// A route to a prefix or within it keeps its other settings. Where only a wider route
        /// leads there, the prefix gets a copy of it. For `default` the default routes change, and
        /// for a device its routes in the main table. Of routes that tie, only the first changes.
        #[arg(long)]
        route: bool,

        #[command(flatten)]
        saving: Saving,
    },

    /// Remove a contract
    ///
    /// Its connections go on under the next wider contract, or as CUBIC.
    #[command(alias = "delete")]
    Del {
        /// The contract's prefix or name, or `default`
        #[arg(value_name = "PREFIX|NAME")]
        subject: String,

        #[command(flatten)]
        saving: Saving,
    },
}

#[derive(clap::Args)]
pub struct Saving {
    /// Also change the contracts file, so that this holds after a reboot
    ///
    /// The file keeps its comments, and is replaced in one step. If it can't be written, nothing
    /// changes. A file in UTF-16 or UTF-32 becomes UTF-8.
    #[arg(long)]
    save: bool,

    /// With --save: the file to change
    #[arg(long, default_value = file::PATH, requires = "save")]
    file: PathBuf,
}

impl Saving {
    fn open(&self, module: &Module) -> Result<Option<Saved>> {
        let open = || Saved::open(&self.file, module.initial_default());
        self.save.then(open).transpose()
    }

    fn path(self) -> Option<PathBuf> {
        self.save.then_some(self.file)
    }
}

impl Command {
    pub fn run(self, output: Output) -> Result<()> {
        match self {
            Self::Set {
                subject,
                terms,
                route,
                saving,
            } => {
                let mut statement = Statement::from_words(&subject, &terms)?;
                statement.state("route", &route.to_string())?;
                output.print(&set(statement.spec()?, saving)?)
            }
            Self::Del { subject, saving } => output.print(&delete(parse_key(&subject)?, saving)?),
        }
    }
}

fn set(mut spec: Spec, saving: Saving) -> Result<Set> {
    let (module, key) = (Module::open()?, spec.key());
    if spec.covers_nothing() {
        keep_its_place(&mut spec, &module.contracts()?)?;
    }
    let mut saved = saving.open(&module)?;
    let routing = if saving.save && spec.route {
        Routing::for_saved()
    } else {
        Routing::new()
    };
    let selection = match routing.and_then(|mut routing| routing.selection(&spec)) {
        Ok(Selection::NoRoute) if spec.route && !saving.save => {
            bail!("no route leads to {key}, so nothing was set: add one, or leave out --route")
        }
        Err(error) if spec.route => return Err(error),
        selection => selection,
    };
    if let Some(saved) = &mut saved {
        // No `set` undoes what an earlier --route did, now or after a reboot.
        let had_route = saved.contracts.get(&key).is_some_and(|it| it.route);
        let route = spec.route || (had_route && spec.definition.contract.is_some());
        saved.prepare(
            &key,
            Some(&Spec {
                route,
                ..spec.clone()
            }),
        )?;
    }
    module.set(&spec).or_else(|refusal| {
        // The module's texts are fixed, and can't name the other contract.
        if let Ok(mut contracts) = module.contracts() {
            contracts.insert(key, spec.clone());
            check(&contracts, |_| None).context("nothing has changed")?;
        }
        Err(refusal)
    })?;
    saved.map(Saved::commit).transpose()?;
    if let (Ok(Selection::Other { commands, .. }), true) = (&selection, spec.route) {
        let outcome = commands.iter().try_for_each(|command| command.run());
        outcome.context("the contract is set, but its route is not")?;
    }
    Ok(Set::new(spec, selection, saving.path()))
}

/// A name without `to` or `dev` changes only the terms of its contract.
fn keep_its_place(spec: &mut Spec, contracts: &Contracts) -> Result<()> {
    let name = spec.key().to_string();
    let Some(old) = contracts.get(&spec.key()) else {
        let word = shell_word(&name);
        bail!(
            "{} is not a prefix, nor the name of a contract: write a prefix like 192.0.2.0/24, \
             or default. For a new name, write {word} to PREFIX, or {word} dev INTERFACE",
            quoted(&name)
        );
    };
    let new = &mut spec.definition;
    new.within = new.within.or(new.contract.and(old.definition.within));
    new.device = old.definition.device;
    spec.prefixes.clone_from(&old.prefixes);
    Ok(())
}

fn delete(key: Key, saving: Saving) -> Result<Deleted> {
    let module = Module::open()?;
    let mut saved = saving.open(&module)?;
    let old = saved
        .as_ref()
        .and_then(|it| it.contracts.get(&key).cloned());
    if let (Some(saved), Some(old)) = (&mut saved, &old) {
        // The module's parameters would bring the default back, unless the file says none.
        let is_initial = key == Key::DEFAULT && module.initial_default().is_some();
        let none = Spec::from(Definition {
            contract: None,
            within: None,
            ..old.definition
        });
        saved.prepare(&key, Some(&none).filter(|_| is_initial))?;
    }
    let was_set = module.delete(&key).or_else(|refusal| {
        let contracts = module.contracts().unwrap_or_default();
        match contracts
            .values()
            .find(|it| it.definition.within == Some(key))
        {
            Some(inner) => bail!(
                "{} is within {key}, so nothing has changed: remove that one first, or set it anew",
                inner.key()
            ),
            None => Err(refusal),
        }
    })?;
    if let (false, None, Key::Prefix(prefix)) = (was_set, &old, key) {
        if let Some(owner) = module
            .contracts()?
            .values()
            .find(|it| it.prefixes.contains(&prefix))
        {
            bail!(
                "{prefix} belongs to {}: set that contract again without it",
                owner.key()
            );
        }
    }
    ensure!(
        was_set || old.is_some(),
        "{key} has no contract: `estpctl status` lists those that there are"
    );
    if let Some(mut saved) = saved {
        let mut rest = std::mem::take(&mut saved.contracts);
        saved.commit()?;
        if rest.remove(&key).is_some_and(|it| it.route) {
            routing::restore(&rest).context("the contract is removed, but its route is not")?;
        }
    }
    Ok(Deleted {
        deleted: key,
        saved: saving.path(),
    })
}
