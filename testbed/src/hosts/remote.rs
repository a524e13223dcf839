//! A root shell on a real host, which undoes its changes when it ends.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{anyhow, bail, ensure, Context, Result};

const SHELL: &str = include_str!("remote.sh");
/// `sudo` clears the environment, so the connection's addresses go in as arguments.
const LOGIN: &str =
    "sh -c '[ \"$(id -u)\" = 0 ] || root=\"sudo -n\"; exec $root bash -s $SSH_CONNECTION'";
/// Starts the line that ends a command's output and holds its status.
const END_MARK: char = '\u{1e}';

pub struct Remote {
    /// As the user gave it to `ssh`.
    pub name: String,
    ssh: Child,
    output: BufReader<ChildStdout>,
}

impl Remote {
    pub fn connect(name: &str, config: Option<&Path>) -> Result<Self> {
        let command = || {
            let mut ssh = Command::new("ssh");
            if let Some(config) = config {
                ssh.arg("-F").arg(config);
            }
            ssh
        };
        let configured =
            (command().args(["-G", "--", name]).output()).context("cannot start ssh")?;
        let mut ssh = command();
        for option in options(&String::from_utf8_lossy(&configured.stdout)) {
            ssh.args(["-o", option]);
        }
        ssh.args(["-T", "--", name, LOGIN]);
        // Ctrl-C must not end ssh, which has yet to tell whether all was put back.
        ssh.process_group(0);
        Self::over(name, ssh).with_context(|| {
            format!("cannot get a root shell on {name}: `ssh {name}` must log in with a key, as root or as a user whose sudo asks no password")
        })
    }

    fn over(name: &str, mut transport: Command) -> Result<Self> {
        transport
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut ssh = transport.spawn().context("cannot start ssh")?;
        let mut remote = Self {
            name: name.into(),
            output: BufReader::new(ssh.stdout.take().context("ssh has no output")?),
            ssh,
        };
        remote.send(SHELL.as_bytes())?;
        // This also passes over whatever a login script prints.
        remote.run("true")?;
        Ok(remote)
    }

    /// The output of a line of bash, which must succeed.
    pub fn run(&mut self, line: &str) -> Result<String> {
        let (succeeded, output) = self.exchange(line)?;
        ensure!(succeeded, "on {}, `{line}` failed: {output}", self.name);
        Ok(output)
    }

    pub fn succeeds(&mut self, line: &str) -> Result<bool> {
        Ok(self.exchange(line)?.0)
    }

    /// Makes a change and, only if that works, notes how to undo it.
    pub fn change(&mut self, line: &str, undo: &str) -> Result<()> {
        let (succeeded, output) = self.exchange(&format!("{line} && undos+=({})", quote(undo)?))?;
        ensure!(succeeded, "on {}, `{line}` failed: {output}", self.name);
        Ok(())
    }

    /// Notes what to do at the end. The last noted is done first.
    pub fn at_end(&mut self, undo: &str) -> Result<()> {
        self.change("true", undo)
    }

    /// Puts a program into the shell's own folder, which goes with the shell.
    pub fn upload(&mut self, name: &str, program: &[u8]) -> Result<()> {
        self.send(format!("receive {name} {}\n", program.len()).as_bytes())?;
        self.send(program)?;
        let (succeeded, output) = self.answer()?;
        ensure!(
            succeeded,
            "cannot copy a program to {}: {output}",
            self.name
        );
        Ok(())
    }

    /// Ends the shell, and waits until it has put everything back.
    pub fn close(&mut self) -> Result<()> {
        if self.ssh.stdin.take().is_none() {
            return Ok(());
        }
        let mut left = String::new();
        self.output.read_to_string(&mut left)?;
        ensure!(self.ssh.wait()?.code() != Some(255), self.lost());
        ensure!(
            left.trim().is_empty(),
            "do this yourself on {}, where it was {}",
            self.name,
            left.trim()
        );
        Ok(())
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let input = self.ssh.stdin.as_mut().context("the shell is closed")?;
        // If ssh has gone, the next read tells why.
        let _ = input.write_all(bytes);
        Ok(())
    }

    /// Whether a line of bash succeeded, and its output.
    pub fn exchange(&mut self, line: &str) -> Result<(bool, String)> {
        ensure!(!line.contains('\n'), "a name holds a line break: {line:?}");
        self.send(format!("{line}\n").as_bytes())?;
        self.answer()
    }

    fn answer(&mut self) -> Result<(bool, String)> {
        let mut output = String::new();
        loop {
            let mut bytes = Vec::new();
            if self.output.read_until(b'\n', &mut bytes)? == 0 {
                bail!(self.lost());
            }
            let text = String::from_utf8_lossy(&bytes);
            match text.strip_prefix(END_MARK) {
                Some(status) => return Ok((status.trim() == "0", output.trim().into())),
                None => output += &text,
            }
        }
    }

    fn lost(&mut self) -> String {
        self.ssh.stdin = None;
        let mut complaint = String::new();
        if let Some(mut errors) = self.ssh.stderr.take() {
            let _ = errors.read_to_string(&mut complaint);
        }
        let _ = self.ssh.wait();
        format!(
            "the connection to {} ended ({}). Within a minute the host undoes any change by itself",
            self.name,
            complaint.trim()
        )
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            eprintln!("estp-testbed: {error:#}");
        }
    }
}

/// An option overrides the user's configuration, so a timeout is given only if `ssh -G` shows none.
fn options(configured: &str) -> impl Iterator<Item = &'static str> + '_ {
    let timeouts = [
        ("connecttimeout none", "ConnectTimeout=15"),
        ("serveraliveinterval 0", "ServerAliveInterval=10"),
    ];
    let missing =
        (timeouts.into_iter()).filter(|(unset, _)| configured.lines().any(|line| line == *unset));
    missing
        .map(|(_, option)| option)
        .chain(["BatchMode=yes", "LogLevel=ERROR"])
}

/// One word for the shell, whatever `text` holds.
pub fn quote(text: &str) -> Result<Cow<'_, str>> {
    shlex::try_quote(text).map_err(|_| anyhow!("{text:?} can't be part of a command"))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn local() -> Remote {
        let mut bash = Command::new("bash");
        bash.arg("-s");
        let mut remote = Remote::over("here", bash).unwrap();
        // The modules of the machine that runs the tests are not ours to unload.
        remote.run("undos=()").unwrap();
        remote
    }

    #[test]
    fn what_succeeded_is_undone_in_reverse() {
        let dir = tempfile::tempdir().unwrap();
        let log = dir.path().join("it's a $(log)");
        let note = |word| format!("echo {word} >>{}", quote(log.to_str().unwrap()).unwrap());
        let mut remote = local();
        remote.change("true", &note("first")).unwrap();
        let error = remote.change("ls /no/such", &note("never")).unwrap_err();
        assert!(error.to_string().contains("No such file"), "{error}");
        remote.change("true", &note("second")).unwrap();
        drop(remote);
        assert_eq!(fs::read_to_string(&log).unwrap(), "second\nfirst\n");
    }

    #[test]
    fn an_upload_arrives_whole_and_is_never_taken_for_commands() {
        let bytes = b"exit 1\n\0\xff".repeat(50_000);
        let mut remote = local();
        remote.upload("program", &bytes).unwrap();
        let sum = remote.run("sha1sum <\"$scratch\"/program").unwrap();
        assert!(sum.starts_with(&sha1_smol::Sha1::from(&bytes).digest().to_string()));

        let dir = tempfile::tempdir().unwrap();
        let command = format!("touch {}/ran\n", dir.path().display());
        assert!(remote.upload("no/folder", command.as_bytes()).is_err());
        assert!(!dir.path().join("ran").exists());
    }

    #[test]
    fn a_timeout_of_the_users_own_stays() {
        let options = Vec::from_iter(options("serveraliveinterval 0\nconnecttimeout 120\n"));
        assert_eq!(
            options,
            ["ServerAliveInterval=10", "BatchMode=yes", "LogLevel=ERROR"]
        );
    }

    #[test]
    fn an_undo_that_fails_is_told() {
        let mut remote = local();
        remote.at_end("false now").unwrap();
        assert!(remote
            .close()
            .unwrap_err()
            .to_string()
            .contains("left undone: false now"));
    }
}
