//! `estpctl apply`: makes a file's contracts the host's.

use crate::contract::{file, Contracts, Stated};
use crate::kernel::module::Module;
use crate::kernel::routes::IpCommand;
use crate::output::{counted, Output};
use crate::routing;
use anyhow::{ensure, Context, Result};
use estp_units::{read_text, read_text_from};
use serde::Serialize;
use std::fmt;
use std::path::PathBuf;

/// Of each kind of change, the text lists this many. A dry run lists all.
const LISTED: usize = 20;

/// Replace all contracts with those of a file
///
/// It is all or nothing. A contract that the file lacks is removed, and a default that it lacks
/// goes back to the module's parameters. Contracts that stay keep their connections and counters.
#[derive(clap::Args)]
pub struct Args {
    /// A TOML file such as /etc/estp/contracts.toml, or - for the standard input
    file: PathBuf,

    /// Check the file and show what would change. This needs neither root nor the module
    #[arg(long)]
    dry_run: bool,
}

impl Args {
    pub fn run(self, output: Output) -> Result<()> {
        let (name, text) = if self.file.as_os_str() == "-" {
            // Not /dev/stdin, which can't be opened if it is a socket, or another user's pipe.
            let name = "the standard input";
            (name.into(), read_text_from(std::io::stdin(), name)?)
        } else {
            (self.file.display().to_string(), read_text(&self.file)?)
        };
        let module = Module::find()?;
        let default = module.as_ref().and_then(Module::initial_default);
        let wanted = file::parse(&text, default).with_context(|| name.clone())?;
        let module = match module {
            None if !self.dry_run => Some(Module::open()?),
            found => found,
        };
        let current = module
            .as_ref()
            .map(Module::contracts)
            .transpose()?
            .unwrap_or_default();
        ensure!(
            !text.trim().is_empty() || current == wanted,
            "{name} is empty, as a failed export leaves it. To remove all contracts, \
             apply a file with just `version = 1`"
        );
        let mut route_commands = Vec::new();
        if let (Some(module), false) = (&module, self.dry_run) {
            module.replace(&wanted)?;
            if wanted.values().any(|it| it.route) {
                let restored = routing::restore(&wanted);
                route_commands = restored.context("the contracts are set, but not all routes")?;
            }
        }
        output.print(&Changes {
            dry_run: self.dry_run,
            module_loaded: module.is_some(),
            route_commands,
            ..Changes::between(&current, &wanted)
        })
    }
}

#[derive(Default, Serialize)]
struct Changes {
    dry_run: bool,
    module_loaded: bool,
    added: Vec<Stated>,
    changed: Vec<Stated>,
    removed: Vec<Stated>,
    unchanged: usize,
    route_commands: Vec<IpCommand>,
}

impl Changes {
    fn between(current: &Contracts, wanted: &Contracts) -> Self {
        let mut changes = Self::default();
        for (key, spec) in wanted {
            match current.get(key) {
                None => changes.added.push(spec.into()),
                Some(old) if old.is_same_in_kernel(spec) => changes.unchanged += 1,
                Some(_) => changes.changed.push(spec.into()),
            }
        }
        let gone = current
            .values()
            .filter(|it| !wanted.contains_key(&it.key()));
        changes.removed = gone.map(Stated::from).collect();
        changes
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listed = if self.dry_run { usize::MAX } else { LISTED };
        let lists = [
            ("add", &self.added),
            ("change", &self.changed),
            ("remove", &self.removed),
        ];
        for (verb, list) in lists {
            for stated in list.iter().take(listed) {
                writeln!(f, "{verb:6}  {}", stated.spec.words())?;
            }
            if list.len() > listed {
                writeln!(f, "{verb:6}  {} more", list.len() - listed)?;
            }
        }
        for command in &self.route_commands {
            writeln!(f, "ran     {command}")?;
        }
        let [added, changed, removed] = lists.map(|(_, list)| list.len());
        let total = counted(added + changed + self.unchanged, "contract");
        let counts = format!("{added} added, {changed} changed, {removed} removed");
        match (self.dry_run, self.module_loaded) {
            (false, _) => writeln!(f, "Applied {total}: {counts}."),
            (true, true) => writeln!(f, "Would apply {total}: {counts}. Nothing has changed."),
            (true, false) => writeln!(
                f,
                "The file is sound, with {total}. To apply it, load the module: modprobe estp"
            ),
        }
    }
}
