//! The project's checkout, which holds the guest's scripts, the module and the ready scenarios.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{ensure, Result};

#[derive(Clone, Debug)]
pub struct Checkout(PathBuf);

impl Checkout {
    /// The one that `scripts/testbed` names, or else the one that this program was built in.
    pub fn find() -> Self {
        let built_in = || Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("");
        Self(std::env::var_os("ESTP_CHECKOUT").map_or_else(built_in, PathBuf::from))
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.0.join(relative)
    }

    pub fn scenarios(&self) -> PathBuf {
        self.0.join("testbed/scenarios")
    }

    /// `scripts/guest`, which is not to run cargo again.
    pub fn guest(&self) -> Result<Command> {
        let script = self.0.join("scripts/guest");
        ensure!(
            script.exists(),
            "{} is missing: run scripts/testbed in a checkout, or set ESTP_CHECKOUT to one",
            script.display()
        );
        let mut command = Command::new(script);
        command.env("ESTP_NO_BUILD", "1");
        Ok(command)
    }

    /// The names like `"estp_mine"` in the module's sources, so that a new algorithm can be
    /// run as soon as it is written, and a misspelt one is refused before anything boots.
    pub fn own_algorithms(&self) -> Vec<String> {
        let files = walkdir::WalkDir::new(self.0.join("src")).sort_by_file_name();
        let sources = (files.into_iter().flatten())
            .filter(|file| file.path().extension().is_some_and(|it| it == "rs"))
            .filter_map(|file| fs::read_to_string(file.path()).ok());
        sources.flat_map(|source| quoted_names(&source)).collect()
    }

    /// The last commit that changed the module, if git knows it.
    pub fn module_commit(&self) -> Option<String> {
        let git = |arguments: &[&str]| {
            let mut git = Command::new("git");
            git.current_dir(&self.0)
                .args(arguments)
                .args(["--", "Kbuild", "src", "tables"]);
            let output = git.output().ok().filter(|output| output.status.success())?;
            Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
        };
        let commit = git(&["log", "-1", "--format=%h"]).filter(|commit| !commit.is_empty())?;
        let edited = !git(&["status", "--porcelain"])?.is_empty();
        Some(commit + if edited { "-dirty" } else { "" })
    }
}

fn quoted_names(source: &str) -> Vec<String> {
    // TCP_CA_NAME_MAX, less the terminator.
    const LONGEST: usize = 15;
    let is_name = |word: &&str| {
        let plain = word
            .bytes()
            .all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_');
        word.starts_with("estp_") && word.len() <= LONGEST && plain
    };
    source
        .split('"')
        .filter(is_name)
        .map(str::to_owned)
        .collect()
}
