//! One host of the testbed: a network namespace, and the tools that set it up.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::{AsFd, AsRawFd};
use std::process::{Child, Command, Stdio};

use anyhow::{ensure, Context, Result};
use nix::sched::{unshare, CloneFlags};
use rustix::thread::{move_into_link_name_space, LinkNameSpaceType};

pub struct Namespace {
    namespace: File,
    /// Takes timed changes. Starting `tc` for each would cost more than the traffic does.
    running_tc: Option<Child>,
}

impl Namespace {
    /// The namespace that this thread is in.
    pub fn current() -> Result<Self> {
        Ok(Self {
            namespace: File::open("/proc/thread-self/ns/net")?,
            running_tc: None,
        })
    }

    pub fn create() -> Result<Self> {
        Self::current()?.within(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            Self::current()
        })
    }

    /// Sockets and processes that `work` makes belong to this host.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let enter = |host: &Self| {
            move_into_link_name_space(host.namespace.as_fd(), Some(LinkNameSpaceType::Network))
        };
        let home = Self::current()?;
        enter(self)?;
        let outcome = work();
        enter(&home)?;
        outcome
    }

    /// What `ip` takes after `netns`.
    pub fn path(&self) -> String {
        format!(
            "/proc/{}/fd/{}",
            std::process::id(),
            self.namespace.as_raw_fd()
        )
    }

    pub fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.within(|| Ok(fs::write(format!("/proc/sys/net/{name}"), value)?))
            .with_context(|| format!("the kernel refuses net/{name} = {value}"))
    }

    /// A file of `/proc/net`.
    pub fn statistics(&self, name: &str) -> Result<String> {
        self.within(|| Ok(fs::read_to_string(format!("/proc/thread-self/net/{name}"))?))
    }

    pub fn spawn(&self, command: &mut Command) -> Result<Child> {
        (self.within(|| Ok(command.spawn()?))).with_context(|| format!("cannot start {command:?}"))
    }

    pub fn output(&self, program: &str, arguments: &str) -> Result<String> {
        let mut command = Command::new(program);
        command
            .args(arguments.split(' '))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        finish(self.spawn(&mut command)?).with_context(|| format!("{program} {arguments}"))
    }

    /// Runs `ip` or `tc` once for all of `lines`.
    pub fn batch(&self, program: &str, lines: &[String]) -> Result<()> {
        if lines.is_empty() {
            return Ok(());
        }
        let mut child = self.start_batch(program)?;
        let script = lines.join("\n") + "\n";
        // If it has failed already, its own message says more than a broken pipe.
        let _ = child
            .stdin
            .as_mut()
            .map(|input| input.write_all(script.as_bytes()));
        finish(child)
            .map(drop)
            .with_context(|| format!("{program} failed in:\n{script}"))
    }

    pub fn expect_changes(&mut self) -> Result<()> {
        if self.running_tc.is_none() {
            self.running_tc = Some(self.start_batch("tc")?);
        }
        Ok(())
    }

    /// Doesn't wait: [`Self::end_changes`] tells of a failure.
    pub fn change(&mut self, tc_arguments: &str) -> Result<()> {
        let input = self.running_tc.as_mut().and_then(|tc| tc.stdin.as_mut());
        let line = format!("{tc_arguments}\n");
        match input
            .context("no change was expected")?
            .write_all(line.as_bytes())
        {
            Ok(()) => Ok(()),
            Err(error) => self.end_changes().and(Err(error.into())),
        }
    }

    pub fn end_changes(&mut self) -> Result<()> {
        let outcome = self.running_tc.take().map(finish).transpose();
        outcome.map(drop).context("a timed change failed")
    }

    fn start_batch(&self, program: &str) -> Result<Child> {
        let mut command = Command::new(program);
        command
            .args(["-batch", "-"])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped());
        self.spawn(&mut command)
    }
}

fn finish(child: Child) -> Result<String> {
    let output = child.wait_with_output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", complaint.trim());
    Ok(String::from_utf8_lossy(&output.stdout).into())
}
