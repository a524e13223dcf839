//! The module on a real sender.

use std::net::IpAddr;

use anyhow::{bail, ensure, Context, Result};

use super::remote::{quote, Remote};
use crate::plan::Plan;

/// Where the sender's module comes from.
#[derive(Clone, Debug)]
pub enum Module {
    /// Loaded for each run from this file on the sender, and unloaded after it.
    File(String),
    /// The host has it loaded and may depend on it, so it stays, and gets a contract for the receiver.
    Loaded,
}

impl Module {
    pub fn find(sender: &mut Remote, file: Option<&str>) -> Result<Self> {
        let name = sender.name.clone();
        match (sender.succeeds("test -e /sys/module/estp")?, file) {
            (true, None) => Ok(Self::Loaded),
            (true, Some(_)) => bail!("{name} has estp loaded already: drop --module, or unload it"),
            (false, Some(file)) => Ok(Self::File(file.into())),
            (false, None) => sender.run("modinfo -n estp").map(Self::File).with_context(|| {
                format!("{name} has no estp module: install it, or give its path there with --module")
            }),
        }
    }

    /// Tells builds apart.
    pub fn build(&self, sender: &mut Remote) -> Result<String> {
        let file = match self {
            Self::File(file) => quote(file)?,
            Self::Loaded => {
                "<(cat /sys/module/estp/{notes/.note.gnu.build-id,coresize} 2>&-)".into()
            }
        };
        Ok(sender
            .run(&format!("sha1sum < {file}"))?
            .chars()
            .take(12)
            .collect())
    }

    pub fn check(&self, plan: &Plan, sender: &str) -> Result<()> {
        let needs_contract = plan
            .algorithms()
            .any(|name| matches!(name, "estp" | "estp_classic"));
        let enough =
            plan.parameters.is_empty() && (plan.senders()[0].contract.is_some() || !needs_contract);
        ensure!(
            matches!(self, Self::File(_)) || enough,
            "{sender} has estp loaded already, and this scenario needs parameters of its own: \
             unload it first, with `rmmod estp`"
        );
        Ok(())
    }

    pub fn set_up(&self, sender: &mut Remote, plan: &Plan, receiver: &[IpAddr]) -> Result<()> {
        if let Self::File(file) = self {
            let load = format!(
                "insmod {} {}",
                quote(file)?,
                plan.module_arguments().join(" ")
            );
            sender.change(&load, "unload estp")?;
            if plan.default_contract().is_some() {
                return Ok(());
            }
        }
        let Some(contract) = plan.senders()[0].contract else {
            return Ok(());
        };
        let status = (sender.run("estpctl status --json")).context(
            "a loaded module is told the contract by estpctl: install it, or rmmod estp",
        )?;
        for address in receiver {
            let prefix = format!("{address}/{}", if address.is_ipv6() { 128 } else { 32 });
            ensure!(
                !status.contains(&format!("\"{prefix}\"")),
                "{} has a contract for {prefix}, which the run would replace: delete it first",
                sender.name
            );
            let set = format!("estpctl contract set {prefix} {}", contract.terms());
            sender.change(&set, &format!("estpctl contract del {prefix}"))?;
        }
        Ok(())
    }
}
