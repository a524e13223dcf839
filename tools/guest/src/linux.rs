//! Debian's packages of one kernel series: the source, and the stock kernel built from it.

use std::fmt;
use std::fs;
use std::str::FromStr;

use anyhow::Result;

use crate::cache::Entry;
use crate::toolchain::Toolchain;

#[derive(Clone, Copy, PartialEq)]
pub struct Series(&'static str);

impl Series {
    pub const NEWEST: Self = Self("7.3");
    const ALL: [Self; 2] = [Self("7.2"), Self::NEWEST];
}

impl FromStr for Series {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = Self::ALL.into_iter().find(|series| series.0 == text);
        known.ok_or_else(|| format!("choose {}", Self::ALL.map(|series| series.0).join(" or ")))
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// A cache entry with the source tree in `source/`, and the packages unpacked in `packages/`.
pub struct Linux {
    pub entry: Entry,
    /// The stock kernel's `uname -r`.
    pub release: String,
}

impl Linux {
    /// Fetches the newest version of a series, and then keeps to it for as long as it is cached.
    pub fn fetch(toolchain: &Toolchain, series: Series) -> Result<Self> {
        let entry = toolchain.cache.entry(&format!("linux-{series}"));
        entry.ensure(series.0, || {
            let what = format!("fetching Linux {series} from Debian (once, about a minute)");
            toolchain.build(
                &what,
                &entry,
                &toolchain.source("tools/guest/kernel/fetch.sh")?,
                &[series.0],
            )?;
            Ok(())
        })?;
        let release = fs::read_to_string(entry.path.join("release"))?
            .trim()
            .to_owned();
        Ok(Self { entry, release })
    }
}
