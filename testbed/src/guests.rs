//! Carries out each plan in a guest of its own, so that no run can affect another.

use std::fs::{self, File};
use std::num::NonZeroUsize;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use estp_units::Span;
use rustix::process::{kill_process, set_parent_process_death_signal, Pid, Signal};
use tempfile::TempDir;

use crate::agent::{MODULE_FILE, PLAN_FILE, PROGRESS_FILE};
use crate::campaign::{Executor, Interrupt};
use crate::checkout::Checkout;
use crate::plan::Plan;
use crate::results::{Clock, Run, Store, Trace};

const AGENT: &str = "agent";
const SCRIPT: &str = "cd \"$1\" && exec ./agent agent .\n";

/// User-Mode Linux in virtual time, unless these options say otherwise.
#[derive(Clone, Default, clap::Args)]
pub struct Kernel {
    /// Run in real time, on Debian's own kernel under QEMU
    #[arg(long)]
    pub stock: bool,
    /// With --stock, the series of that kernel, such as 6.12 [default: the newest]
    #[arg(long, value_name = "X.Y", requires = "stock")]
    pub series: Option<String>,
}

impl Kernel {
    /// How many guests run at once.
    pub fn jobs(&self, wanted: Option<NonZeroUsize>) -> Result<NonZeroUsize> {
        let cores = std::thread::available_parallelism()?;
        // In real time, guests that compete for the CPU would spoil each other's runs.
        let usual = if self.stock { NonZeroUsize::MIN } else { cores };
        Ok(wanted.unwrap_or(usual).min(cores))
    }

    fn arguments(&self) -> impl Iterator<Item = String> {
        let series = self.series.as_ref().map(|it| format!("--series={it}"));
        (self.stock.then(|| "--stock".into()).into_iter()).chain(series)
    }
}

pub struct Guests {
    checkout: Checkout,
    kernel: Kernel,
    /// Holds the agent and the module as they were at the start, whatever is built meanwhile.
    scratch: TempDir,
    module_build: String,
    module_commit: Option<String>,
    interrupt: Interrupt,
}

impl Guests {
    /// Builds the kernel, and the module if it is wanted. `agent` is this program.
    pub fn prepare(
        checkout: &Checkout,
        agent: &Path,
        kernel: Kernel,
        module: bool,
    ) -> Result<Self> {
        let mut guests = Self {
            checkout: checkout.clone(),
            kernel,
            scratch: tempfile::tempdir().context("cannot make a temporary folder")?,
            module_build: String::new(),
            module_commit: checkout.module_commit().filter(|_| module),
            interrupt: Interrupt::default(),
        };
        fs::copy(agent, guests.scratch.path().join(AGENT))?;
        let mut build = checkout.guest()?;
        build
            .args(guests.kernel.arguments())
            .stderr(Stdio::inherit());
        match module {
            true => build.arg("--build"),
            false => build.args(["--no-module", "/dev/null"]),
        };
        let output = build.output().context("cannot start scripts/guest")?;
        ensure!(
            output.status.success(),
            "scripts/guest could not build the guest"
        );
        if module {
            let path = PathBuf::from(String::from_utf8(output.stdout)?.trim_end());
            let bytes =
                fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
            guests.module_build = sha1_smol::Sha1::from(&bytes).digest().to_string()[..12].into();
            fs::write(guests.scratch.path().join(MODULE_FILE), bytes)?;
        }
        // Ctrl-C then ends the guests, and leaves no temporary folder behind.
        guests.interrupt.catch()?;
        Ok(guests)
    }

    /// Fails after Ctrl-C.
    pub fn check_interrupt(&self) -> Result<()> {
        self.interrupt.check()
    }

    fn boot(&self, plan: &Plan, folder: &Path, log: &File) -> Result<Child> {
        let mut guest = self.checkout.guest()?;
        match self.kernel.stock {
            true => guest.args(self.kernel.arguments()),
            false => guest.args(["--seed", &plan.seed.to_string()]),
        };
        guest
            .args([
                "--no-module",
                "--timeout",
                "1000h",
                "--memory",
                &format!("{}MiB", memory_mib(plan)),
            ])
            .arg("--share")
            .args([folder, &folder.join("run.sh"), folder])
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log.try_clone()?);
        // SAFETY: between fork and exec it makes one system call, and neither locks nor allocates.
        unsafe { guest.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::TERM))?)) };
        guest.spawn().context("cannot start scripts/guest")
    }
}

impl Executor for Guests {
    fn clock(&self) -> Clock {
        match self.kernel.stock {
            true => Clock::Real,
            false => Clock::Virtual,
        }
    }

    fn module_build(&self) -> String {
        self.module_build.clone()
    }

    fn module_revision(&self) -> String {
        match (&self.module_commit, self.module_build.as_str()) {
            (_, "") => "not loaded".into(),
            (Some(commit), build) => format!("{commit}, build {build}"),
            (None, build) => format!("build {build}"),
        }
    }

    fn execute(&self, plan: &Plan, progress: &dyn Fn(Span)) -> Result<(Run, Trace)> {
        self.interrupt.check()?;
        let scratch = self.scratch.path();
        let folder = tempfile::tempdir_in(scratch)?;
        let file = |name: &str| folder.path().join(name);
        for name in std::iter::once(AGENT).chain(plan.needs_module().then_some(MODULE_FILE)) {
            fs::hard_link(scratch.join(name), file(name))?;
        }
        fs::write(file("run.sh"), SCRIPT)?;
        fs::write(file(PLAN_FILE), serde_json::to_vec(plan)?)?;
        let guest = self.boot(plan, folder.path(), &File::create(file("log"))?)?;
        let pid = Pid::from_child(&guest);
        let status = wait(guest, || {
            if self.interrupt.check().is_err() {
                // It fails only if the guest has just ended by itself.
                let _ = kill_process(pid, Signal::TERM);
            }
            let tenths = file(PROGRESS_FILE).metadata().map_or(0, |it| it.len());
            progress(Span::from_millis(100 * tenths));
        })?;
        if !status.success() {
            self.interrupt.check()?;
        }
        let log = fs::read(file("log"))?;
        ensure!(
            status.success(),
            "the guest ended with {status}:\n{}",
            String::from_utf8_lossy(&log).trim()
        );
        let store = Store::new(folder.path());
        Ok((store.load(plan.index)?, store.load_trace(plan.index)?))
    }
}

fn wait(mut guest: Child, meanwhile: impl Fn()) -> Result<ExitStatus> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(guest.wait()));
    loop {
        match receiver.recv_timeout(Duration::from_millis(250)) {
            Err(RecvTimeoutError::Timeout) => meanwhile(),
            status => return Ok(status??),
        }
    }
}

/// A boot takes longer with more memory, so a guest gets what its frames and sockets can need.
fn memory_mib(plan: &Plan) -> u64 {
    let in_flight = plan.line.port.bytes_per_sec() * plan.longest_rtt().secs();
    let held = in_flight as u64 + plan.deepest_queue() + plan.proxy_buffer.bytes();
    let frames = 8 * held * plan.legs.len().max(1) as u64;
    let sockets = 128_000 * plan.flows().count() as u64;
    (512 + ((frames + sockets) >> 20)).min(1 << 16)
}
