//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure, Context, Result};
use estp_units::{Size, Span};
use lexopt::prelude::*;

use crate::kernel::Flavour;
use crate::linux::Series;

pub const HELP: &str = "\
Usage: scripts/guest [OPTIONS] SCRIPT [ARGS...]
       scripts/guest [OPTIONS] --build | --lint

Runs a bash script as root in a test kernel, with $ESTP_KO naming a module built from
the current sources. The default kernel is User-Mode Linux, in virtual time.

Kernel:
  --stock          Debian's unmodified kernel under QEMU, in real time
  --series X.Y     with --stock: 7.2 or 7.3 [7.3]
  --cpus N         with --stock: 1 to 16 CPUs [2]
  --icount         with --stock: a nanosecond is one instruction, of any CPU
  --plugin SPEC    with --stock: a QEMU plugin and its arguments, as for its -plugin
  --check-heap     fail on a leak, or on a write to freed memory or past an object's end
  --debug          that, in a User-Mode Linux with KASAN and lockdep
  --seed N         the seed of the User-Mode kernel's randomness [0]

Run:
  --share DIR      mount this host folder too, read-write, at the same path (repeatable)
  --memory SIZE    128MiB to 1024GiB [3GiB]
  --timeout TIME   give up after this much real time [4h; 1h with --stock]
  --console FILE   save the kernel's messages
  --no-module      don't build the module, and leave $ESTP_KO unset

In place of a script:
  --build          build the kernel and the module, and print the module's path
  --lint           check the module with clippy and rustfmt, under the kernel's settings

The exit status is the script's; 124 after a hang; 125 after a kernel panic, oops or
warning, or if the guest could not be started. See docs/guests.md.
";

const MIB: u64 = 1 << 20;
const HOUR: Duration = Duration::from_secs(3600);

/// Folders that the guest needs as its own.
const UNSHAREABLE: [&str; 7] = ["/", "/dev", "/etc", "/proc", "/run", "/sys", "/usr"];

pub enum Action {
    Run(Script),
    Build,
    Lint,
}

pub struct Script {
    pub path: PathBuf,
    pub args: Vec<OsString>,
}

pub struct Options {
    pub flavour: Flavour,
    pub cpus: u8,
    pub icount: bool,
    pub plugin: Option<OsString>,
    pub seed: u64,
    pub check_heap: bool,
    pub shares: Vec<PathBuf>,
    pub memory_mib: u64,
    pub timeout: Duration,
    pub console: Option<PathBuf>,
    pub module: bool,
}

/// Reads the arguments. `None` asks for the help text.
pub fn parse(args: impl Iterator<Item = OsString>) -> Result<Option<(Action, Options)>> {
    let mut parser = lexopt::Parser::from_args(args);
    let (mut stock, mut debug, mut icount, mut module) = (false, false, false, true);
    let (mut series, mut cpus, mut seed, mut timeout) = (None, None, None, None);
    let (mut action, mut console, mut plugin) = (None, None, None);
    let (mut check_heap, mut memory_mib) = (false, 3072);
    let mut shares = Vec::new();

    while let Some(arg) = parser.next().map_err(|error| anyhow!("{error}"))? {
        match arg {
            Short('h') | Long("help") => return Ok(None),
            Long("stock") => stock = true,
            Long("debug") => debug = true,
            Long("check-heap") => check_heap = true,
            Long("icount") => icount = true,
            Long("plugin") => plugin = Some(parser.value()?),
            Long("no-module") => module = false,
            Long("series") => series = Some(value::<Series>(&mut parser, "--series")?),
            Long("cpus") => cpus = Some(value::<u8>(&mut parser, "--cpus")?),
            Long("seed") => seed = Some(value::<u64>(&mut parser, "--seed")?),
            Long("timeout") => timeout = Some(value::<Span>(&mut parser, "--timeout")?.duration()),
            Long("memory") => memory_mib = value::<Size>(&mut parser, "--memory")?.bytes() / MIB,
            Long("share") => shares.push(shareable(parser.value()?.into())?),
            Long("console") => console = Some(parser.value()?.into()),
            Long("build") if action.is_none() => action = Some(Action::Build),
            Long("lint") if action.is_none() => action = Some(Action::Lint),
            Value(path) if action.is_none() => {
                let args = parser.raw_args()?.collect();
                let path = script(path.into())?;
                action = Some(Action::Run(Script { path, args }));
            }
            _ => bail!("{}. See scripts/guest --help.", arg.unexpected()),
        }
    }

    let action =
        action.context("no script to run. Usage: scripts/guest [OPTIONS] SCRIPT [ARGS...]")?;
    ensure!(
        !(stock && debug),
        "--stock and --debug are different kernels: choose one"
    );
    ensure!(
        stock || (series.is_none() && cpus.is_none() && plugin.is_none() && !icount),
        "--series, --cpus, --icount and --plugin are for the stock kernel: add --stock"
    );
    ensure!(
        !(stock && seed.is_some()),
        "only the User-Mode kernel is repeatable: drop --seed or --stock"
    );
    ensure!(
        !(stock && check_heap),
        "Debian's kernel has no kmemleak: drop --check-heap or --stock"
    );
    let cpus = cpus.unwrap_or(if icount { 1 } else { 2 });
    ensure!((1..=16).contains(&cpus), "--cpus must be from 1 to 16");
    ensure!(
        (128..=1 << 20).contains(&memory_mib),
        "--memory must be from 128MiB to 1024GiB"
    );
    ensure!(
        timeout != Some(Duration::ZERO),
        "--timeout must be above zero"
    );

    let options = Options {
        flavour: match (stock, debug) {
            (true, _) => Flavour::Stock(series.unwrap_or(Series::NEWEST)),
            (_, true) => Flavour::Debug,
            _ => Flavour::UserMode,
        },
        cpus,
        icount,
        plugin,
        seed: seed.unwrap_or(0),
        check_heap: check_heap || debug,
        shares,
        memory_mib,
        timeout: timeout.unwrap_or(if stock { HOUR } else { 4 * HOUR }),
        console,
        module,
    };
    Ok(Some((action, options)))
}

fn value<T>(parser: &mut lexopt::Parser, option: &str) -> Result<T>
where
    T: std::str::FromStr<Err: std::fmt::Display>,
{
    let text = parser.value()?.string()?;
    text.parse()
        .map_err(|error| anyhow!("{option} {text}: {error}"))
}

fn script(path: PathBuf) -> Result<PathBuf> {
    let metadata = path
        .metadata()
        .with_context(|| format!("cannot read the script {}", path.display()))?;
    ensure!(
        !metadata.is_dir(),
        "{} is a folder, not a script",
        path.display()
    );
    Ok(path)
}

fn shareable(path: PathBuf) -> Result<PathBuf> {
    let real = path
        .canonicalize()
        .with_context(|| format!("--share {}", path.display()))?;
    ensure!(
        real.is_dir(),
        "--share {}: not a folder. Share the folder that holds it.",
        path.display()
    );
    ensure!(
        !UNSHAREABLE.iter().any(|own| real.as_os_str() == *own) && !real.starts_with("/dev"),
        "--share {}: the guest needs its own. Share a folder of your files.",
        path.display()
    );
    Ok(path)
}
