//! What the running kernel is asked and told.

pub mod installation;
pub mod module;
pub mod netlink;
pub mod routes;
pub mod sockets;

use anyhow::{Context, Result};
use std::process::Command;

/// The value of a sysctl such as `net.ipv4.tcp_wmem`.
pub fn sysctl(name: &str) -> Result<String> {
    let value = std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")))
        .with_context(|| format!("cannot read the sysctl {name}"))?;
    Ok(value.trim().into())
}

/// A system program, which may be in a folder that an ordinary user's PATH lacks.
pub fn program(name: &str) -> Command {
    let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    let mut command = Command::new(name);
    command.env("PATH", path).env("LC_ALL", "C");
    command
}
