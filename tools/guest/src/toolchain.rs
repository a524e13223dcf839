//! Running commands with the Debian root's tools, through `scripts/toolchain`.

use std::cell::OnceCell;
use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure, Context, Result};
use nix::sys::{prctl, signal::Signal};

use crate::cache::{Cache, Entry};

const PROGRESS_EVERY: Duration = Duration::from_secs(15);

/// Process 1 of a build's PID namespace. It has `make` delete half-written files before it ends.
const SUPERVISOR: &str = r#"trap 'kill -TERM -1; wait; exit 143' TERM; "$@" & wait $!"#;

/// A host path, and where it is mounted.
pub type Bind = (PathBuf, PathBuf);

pub struct Toolchain {
    pub checkout: PathBuf,
    pub cache: Cache,
    root: OnceCell<PathBuf>,
}

impl Toolchain {
    pub fn open() -> Result<Self> {
        let path = |name| env::var_os(name).context("run this program through scripts/guest");
        Ok(Self {
            checkout: Path::new(&path("ESTP_CHECKOUT")?).canonicalize()?,
            cache: Cache(path("ESTP_CACHE")?.into()),
            root: OnceCell::new(),
        })
    }

    /// Finds the root, which the first use makes.
    pub fn root(&self) -> Result<&Path> {
        if let Some(root) = self.root.get() {
            return Ok(root);
        }
        let output = Command::new(self.checkout.join("scripts/toolchain"))
            .arg("--path")
            .stderr(Stdio::inherit())
            .output()?;
        ensure!(output.status.success(), "could not make the Debian root");
        let root = OsStr::from_bytes(output.stdout.trim_ascii_end());
        Ok(self.root.get_or_init(|| root.into()))
    }

    /// Reads a file of the checkout.
    pub fn source(&self, path: &str) -> Result<String> {
        fs::read_to_string(self.checkout.join(path)).with_context(|| format!("cannot read {path}"))
    }

    /// The versions of the compilers, on which every kernel and module depends.
    pub fn versions(&self) -> Result<String> {
        const COMPILERS: [&str; 4] = ["bindgen", "clang", "gcc", "rustc"];
        let status = fs::read_to_string(self.root()?.join("var/lib/dpkg/status"))?;
        let field = |record: &str, name| {
            let value = record.lines().find_map(|line| line.strip_prefix(name));
            value.unwrap_or_default().to_owned()
        };
        Ok(status
            .split("\n\n")
            .filter(|record| COMPILERS.contains(&field(record, "Package: ").as_str()))
            .map(|record| field(record, "Version: "))
            .collect())
    }

    /// A command that runs its arguments in the root, and that cannot outlive this process.
    pub fn command(&self, binds: &[Bind]) -> Command {
        let is_inherited = |name: &OsString| {
            name == "PATH" || name.to_ascii_lowercase().as_bytes().ends_with(b"_proxy")
        };
        let mut command = Command::new(self.checkout.join("scripts/toolchain"));
        command
            .env_clear()
            .envs(env::vars_os().filter(|(name, _)| is_inherited(name)))
            .env("ESTP_CACHE", &self.cache.0)
            .current_dir("/")
            // A group's leader can't start a session, in which it would escape our `nice`.
            .process_group(0)
            .stdin(Stdio::null());
        for (source, target) in binds {
            command.arg("--bind").args([source, target]);
        }
        // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        command
    }

    /// Runs a bash script in `entry`'s folder, shows its progress, and returns its output.
    ///
    /// The script finds the checkout at `/usr/estp/job`.
    pub fn build(&self, what: &str, entry: &Entry, script: &str, args: &[&str]) -> Result<String> {
        self.root()?;
        eprintln!("guest: {what}");
        let log_path = entry.beside("log");
        let log = File::create(&log_path)?;
        let read_log = || fs::read(&log_path).map(|log| String::from_utf8_lossy(&log).into_owned());
        let jobs = std::thread::available_parallelism()?;
        let mut child = self
            .command(&[(self.checkout.clone(), "/usr/estp/job".into())])
            .args([
                "unshare",
                "--pid",
                "--kill-child=TERM",
                "sh",
                "-c",
                SUPERVISOR,
                "sh",
            ])
            .args([
                "env",
                "-C",
                &entry.mounted(),
                &format!("MAKEFLAGS=-j{jobs}"),
            ])
            .args(["bash", "-euo", "pipefail", "-c", script, "bash"])
            .args(args)
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()?;

        let start = Instant::now();
        let mut next_report = PROGRESS_EVERY;
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            if start.elapsed() > next_report {
                let seconds = next_report.as_secs();
                let latest = last_lines(&read_log()?, 1);
                eprintln!(
                    "guest:   {}:{:02} {:.70}",
                    seconds / 60,
                    seconds % 60,
                    latest.trim()
                );
                next_report += PROGRESS_EVERY;
            }
            sleep(Duration::from_millis(50));
        };
        let output = read_log()?;
        if !status.success() {
            eprintln!("{}", last_lines(&output, 200));
            bail!(
                "failed while {what}. The whole log is {}",
                log_path.display()
            );
        }
        Ok(output)
    }
}

pub fn last_lines(text: &str, count: usize) -> String {
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(count)..].join("\n")
}
