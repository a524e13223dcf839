//! The ready scenarios: the files under `testbed/scenarios` in the checkout.

use std::path::Path;

use anyhow::{bail, Context, Result};

use super::mistake::advice;
use super::Source;
use crate::checkout::Checkout;

/// Earlier names, which scripts may still use.
const RENAMED: [(&str, &str); 4] = [
    ("bench/distance", "peers/distance"),
    ("bench/fast", "peers/fast"),
    ("bench/random-lines", "random/one-host"),
    ("bench/schedule-rtts", "peers/schedule-rtts"),
];

/// Their names in order, each a path under the folder without `.toml`.
pub fn names(checkout: &Checkout) -> Result<Vec<String>> {
    let folder = checkout.scenarios();
    let mut names = Vec::new();
    for entry in walkdir::WalkDir::new(&folder).sort_by_file_name() {
        let path = entry?.into_path();
        let name = path.strip_prefix(&folder)?.to_string_lossy();
        names.extend(name.strip_suffix(".toml").map(str::to_owned));
    }
    names.sort();
    Ok(names)
}

pub fn load(checkout: &Checkout, name: &str) -> Result<Source> {
    read(
        &checkout.scenarios().join(format!("{name}.toml")),
        name.into(),
    )
}

/// The file at `path`, or else the ready scenario of that name.
pub fn find(checkout: &Checkout, path: &Path) -> Result<Source> {
    let name = path.display().to_string();
    if path.exists() && !path.is_dir() {
        return read(path, name);
    }
    if let Some((_, now)) = RENAMED.iter().find(|(earlier, _)| *earlier == name) {
        return load(checkout, now);
    }
    let names = names(checkout).context("cannot list the ready scenarios")?;
    if !names.contains(&name) {
        let advice = advice(&name, names.iter().map(String::as_str));
        bail!("{name} is neither a file nor a ready scenario: {advice}");
    }
    load(checkout, &name)
}

fn read(path: &Path, origin: String) -> Result<Source> {
    let text = estp_units::read_text(path)?;
    Ok(Source { origin, text })
}
