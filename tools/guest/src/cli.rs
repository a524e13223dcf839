//! The command line.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure, Context, Result};
use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{value_parser, Parser, ValueEnum};
use estp_units::{Size, Span};

use crate::archive::{Arch, Flavour, Version, Wanted};

const MIB: u64 = 1 << 20;
const HOUR: Duration = Duration::from_secs(3600);

/// Folders that the guest needs as its own.
const UNSHAREABLE: [&str; 7] = ["/", "/dev", "/etc", "/proc", "/run", "/sys", "/usr"];

/// Runs a bash script as root in a test kernel, with $ESTP_KO naming a module built from the
/// current sources. The default kernel is User-Mode Linux, in virtual time.
#[derive(Parser)]
#[command(
    bin_name = "scripts/guest",
    override_usage = "scripts/guest [OPTIONS] SCRIPT [ARGS...]
       scripts/guest [OPTIONS] --build | --lint | --list | --print WHAT",
    args_override_self = true,
    after_help = "\
The exit status is the script's; 124 after a hang; 125 after a kernel panic, oops or
warning, or if the guest could not be started. See docs/guests.md."
)]
pub struct Options {
    /// The script, and its arguments
    #[arg(trailing_var_arg = true, group = "action")]
    pub script: Vec<OsString>,

    /// Debian's unmodified kernel under QEMU, in real time
    #[arg(long, help_heading = "Kernel")]
    pub stock: bool,
    /// Fail on a leak, or on a write to freed memory or past an object's end
    #[arg(long, help_heading = "Kernel")]
    pub check_heap: bool,
    /// That, in a User-Mode Linux with KASAN and lockdep
    #[arg(long, help_heading = "Kernel", conflicts_with = "stock")]
    pub debug: bool,
    /// The seed of the User-Mode kernel's randomness [0]
    #[arg(long, help_heading = "Kernel", value_name = "N")]
    pub seed: Option<u64>,
    /// The portable build of the module, also where the native one fits. ESTP_BUILD=portable too
    #[arg(long, help_heading = "Kernel")]
    portable: bool,

    /// 5.10, 6.1, 6.12, or a series or version in the backports [ESTP_LINUX, or the newest]
    #[arg(long, help_heading = "With --stock", value_name = "X.Y")]
    series: Option<Version>,
    /// The architecture [amd64]
    #[arg(long, help_heading = "With --stock")]
    arch: Option<Arch>,
    /// Debian's realtime or cloud kernel
    #[arg(long, help_heading = "With --stock", alias = "flavor")]
    flavour: Option<Flavour>,
    /// 1 to 16 CPUs [2; 1 with --icount]
    #[arg(long, help_heading = "With --stock", value_name = "N")]
    #[arg(value_parser = value_parser!(u8).range(1..=16))]
    cpus: Option<u8>,
    /// A nanosecond is one instruction, of any CPU
    #[arg(long, help_heading = "With --stock")]
    pub icount: bool,
    /// A QEMU plugin and its arguments, as for its -plugin
    #[arg(long, help_heading = "With --stock", value_name = "SPEC")]
    pub plugin: Option<OsString>,

    /// Mount this host folder too, read-write, at the same path (repeatable)
    #[arg(long = "share", help_heading = "Run", value_name = "DIR")]
    #[arg(value_parser = PathBufValueParser::new().try_map(shareable))]
    pub shares: Vec<PathBuf>,
    /// Mount the kernel's source tree too, and name it in $ESTP_LINUX_SOURCE
    #[arg(long, help_heading = "Run")]
    pub with_source: bool,
    /// 128MiB to 1024GiB
    #[arg(long = "memory", help_heading = "Run", value_name = "SIZE")]
    #[arg(default_value = "3GiB", value_parser = memory_mib)]
    pub memory_mib: u64,
    /// Give up after this much real time [4h; 1h with --stock]
    #[arg(long, help_heading = "Run", value_name = "TIME")]
    timeout: Option<Span>,
    /// Save the kernel's messages
    #[arg(long, help_heading = "Run", value_name = "FILE")]
    pub console: Option<PathBuf>,
    /// Don't build the module, and leave $ESTP_KO unset
    #[arg(long, help_heading = "Run")]
    pub no_module: bool,

    /// Build the kernel and the module, and print the module's path
    #[arg(long, help_heading = "In place of a script", group = "action")]
    pub build: bool,
    /// Check the module with clippy and rustfmt, under the kernel's settings
    #[arg(long, help_heading = "In place of a script", group = "action")]
    pub lint: bool,
    /// List the complete kernels in Debian's archive that fit, best first
    #[arg(long, help_heading = "In place of a script", group = "action")]
    pub list: bool,
    /// Print this of the kernel. Paths are those that scripts/toolchain sees
    #[arg(long, help_heading = "In place of a script", group = "action")]
    #[arg(value_name = "WHAT")]
    pub print: Option<Fact>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Fact {
    Release,
    Series,
    Headers,
    Source,
    Kdir,
}

impl Options {
    /// Refuses what clap can't, and what it would refuse without a reason.
    pub fn check(&self) -> Result<()> {
        match self.script.first().map(PathBuf::from) {
            Some(path) => {
                let name = path.display();
                let metadata =
                    (path.metadata()).with_context(|| format!("cannot read the script {name}"))?;
                ensure!(!metadata.is_dir(), "{name} is a folder, not a script");
            }
            None => ensure!(
                self.build || self.lint || self.list || self.print.is_some(),
                "no script to run. Usage: scripts/guest [OPTIONS] SCRIPT [ARGS...]"
            ),
        }
        for (option, is_given) in [
            ("--series", self.series.is_some()),
            ("--arch", self.arch.is_some()),
            ("--flavour", self.flavour.is_some()),
            ("--cpus", self.cpus.is_some()),
            ("--icount", self.icount),
            ("--plugin", self.plugin.is_some()),
        ] {
            ensure!(
                self.stock || !is_given,
                "{option} is for the stock kernel: add --stock"
            );
        }
        ensure!(
            !(self.stock && self.seed.is_some()),
            "only the User-Mode kernel is repeatable: drop --seed or --stock"
        );
        ensure!(
            !(self.stock && self.check_heap),
            "Debian's kernel has no kmemleak: drop --check-heap or --stock"
        );
        ensure!(!self.timeout().is_zero(), "--timeout must be above zero");

        let has_source = self.wanted()?.is_native();
        ensure!(
            self.stock || has_source,
            "the User-Mode kernel has Rust, so ESTP_LINUX must be 7.2 or later. \
             Older kernels boot with --stock."
        );
        ensure!(
            has_source || !(self.with_source || matches!(self.print, Some(Fact::Source))),
            "only the kernels that take the native build are fetched with their source"
        );
        self.is_portable().map(drop)
    }

    pub fn wanted(&self) -> Result<Wanted> {
        let pin = variable("ESTP_LINUX").map(|pin| {
            pin.parse()
                .map_err(|why| anyhow!("ESTP_LINUX={pin}: {why}"))
        });
        Ok(Wanted {
            version: self.series.clone().map(Ok).or(pin).transpose()?,
            arch: self.arch.unwrap_or_default(),
            flavour: self.flavour,
        })
    }

    pub fn is_portable(&self) -> Result<bool> {
        let native_fits = self.wanted()?.is_native();
        match variable("ESTP_BUILD").as_deref() {
            None => Ok(self.portable || !native_fits),
            Some("portable") => Ok(true),
            Some("native") if native_fits || self.portable => Ok(self.portable),
            Some("native") => bail!("this guest has only the portable build: unset ESTP_BUILD"),
            Some(other) => bail!("ESTP_BUILD={other}: choose native or portable"),
        }
    }

    pub fn cpus(&self) -> u8 {
        self.cpus.unwrap_or(if self.icount { 1 } else { 2 })
    }

    pub fn checks_heap(&self) -> bool {
        self.check_heap || self.debug
    }

    pub fn timeout(&self) -> Duration {
        let default = if self.stock { HOUR } else { 4 * HOUR };
        self.timeout.map_or(default, Span::duration)
    }
}

/// An empty variable counts as none.
pub fn variable(name: &str) -> Option<String> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}

fn memory_mib(text: &str) -> Result<u64> {
    let mib = text.parse::<Size>()?.bytes() / MIB;
    ensure!(
        (128..=1 << 20).contains(&mib),
        "it must be from 128MiB to 1024GiB"
    );
    Ok(mib)
}

fn shareable(path: PathBuf) -> Result<PathBuf> {
    let real = path.canonicalize()?;
    ensure!(
        real.is_dir(),
        "not a folder. Share the folder that holds it."
    );
    ensure!(
        !UNSHAREABLE.iter().any(|own| real.as_os_str() == *own) && !real.starts_with("/dev"),
        "the guest needs its own. Share a folder of your files."
    );
    Ok(path)
}
