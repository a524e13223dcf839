//! `estpctl apply`: makes a file's contracts the host's.

use crate::contract::{file, Contracts, Spec};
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
///
/// An empty file is refused if it would remove contracts: write `version = 1` for that. A file may
/// have 16 MiB, and a line of it 1,000 words apart from comments and prefixes.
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
struct Changes<'a> {
    dry_run: bool,
    module_loaded: bool,
    added: Vec<&'a Spec>,
    changed: Vec<&'a Spec>,
    removed: Vec<&'a Spec>,
    unchanged: usize,
    route_commands: Vec<IpCommand>,
}

impl<'a> Changes<'a> {
    fn between(current: &'a Contracts, wanted: &'a Contracts) -> Self {
        let mut changes = Self::default();
        for (key, spec) in wanted {
            match current.get(key) {
                None => changes.added.push(spec),
                Some(old) if old.is_same_in_kernel(spec) => changes.unchanged += 1,
                Some(_) => changes.changed.push(spec),
            }
        }
        let gone = current
            .values()
            .filter(|it| !wanted.contains_key(&it.key()));
        changes.removed = gone.collect();
        changes
    }
}

impl fmt::Display for Changes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listed = if self.dry_run { usize::MAX } else { LISTED };
        let lists = [
            ("add", &self.added),
            ("change", &self.changed),
            ("remove", &self.removed),
        ];
        for (verb, list) in lists {
            for spec in list.iter().take(listed) {
                writeln!(f, "{verb:6}  {}", spec.words())?;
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
