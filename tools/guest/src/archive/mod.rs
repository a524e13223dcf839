//! Choosing a kernel from a list of Debian's packages.
//!
//! Versions and whole series come and go, and the packages of one version arrive on different
//! days. So nothing is taken for granted: the choice is the newest version that has them all.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::ops::RangeInclusive;
use std::str::FromStr;

use anyhow::{bail, Result};
use clap::ValueEnum;

/// The series that the native build is written for. A later one is tried only if these are gone.
const NATIVE_SERIES: RangeInclusive<[u32; 2]> = [7, 2]..=[7, 4];

/// The series that Debian's releases ship. Any other is looked for in the backports.
const SUITES: [([u32; 2], &str); 3] = [
    ([5, 10], "bullseye"),
    ([6, 1], "bookworm"),
    ([6, 12], "trixie"),
];
const BACKPORTS: &str = "trixie-backports";

/// A version of Linux, or with only two numbers a whole series.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(Vec<u32>);

impl Version {
    pub fn series(&self) -> Self {
        Self(self.pair().into())
    }

    fn pair(&self) -> [u32; 2] {
        [self.0[0], self.0[1]]
    }

    /// Lower is better: first the supported series from the newest, then the nearest later one.
    pub fn rank(&self) -> impl Ord {
        let too_new = Some(self.pair()).filter(|series| series > NATIVE_SERIES.end());
        (too_new, Reverse(self.clone()))
    }

    pub fn has_rust(&self) -> bool {
        self.pair() >= *NATIVE_SERIES.start()
    }
}

impl FromStr for Version {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers: Result<Vec<_>, _> = text.trim().split('.').map(str::parse).collect();
        (numbers.ok())
            .filter(|numbers| matches!(numbers.len(), 2 | 3))
            .map(Self)
            .ok_or("give a series such as 6.12, or a version such as 6.12.8")
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let numbers: Vec<_> = self.0.iter().map(u32::to_string).collect();
        f.write_str(&numbers.join("."))
    }
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Arch {
    #[default]
    #[value(alias = "x86_64", alias = "x86-64")]
    Amd64,
    #[value(alias = "aarch64")]
    Arm64,
}

impl Arch {
    /// As Debian spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Amd64 => "amd64",
            Self::Arm64 => "arm64",
        }
    }
}

/// One of Debian's configurations, other than its usual one.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Flavour {
    Rt,
    Cloud,
}

/// Which kernel is asked for.
#[derive(Clone, Default)]
pub struct Wanted {
    /// With none, any that can take the native build.
    pub version: Option<Version>,
    pub arch: Arch,
    pub flavour: Option<Flavour>,
}

impl Wanted {
    pub fn suite(&self) -> &'static str {
        let series = self.version.as_ref().map(Version::pair);
        let shipped = SUITES.iter().find(|(shipped, _)| Some(*shipped) == series);
        shipped.map_or(BACKPORTS, |(_, suite)| suite)
    }

    /// How the kernel's release ends, such as `-rt-amd64`.
    pub fn suffix(&self) -> String {
        let flavour = match self.flavour {
            None => "",
            Some(Flavour::Rt) => "-rt",
            Some(Flavour::Cloud) => "-cloud",
        };
        format!("{flavour}-{}", self.arch.name())
    }

    /// Whether the guests build the native module for it, which takes the kernel's source.
    pub fn is_native(&self) -> bool {
        let usual = self.arch == Arch::Amd64 && self.flavour.is_none();
        usual && self.version.as_ref().is_none_or(Version::has_rust)
    }

    fn admits(&self, version: &Version) -> bool {
        match &self.version {
            Some(wanted) => version.0.starts_with(&wanted.0),
            None => version.has_rust(),
        }
    }
}

/// One version of the kernel, and what the archive has of it.
#[derive(Debug)]
pub struct Candidate {
    /// Its `uname -r`, which is empty if there are no headers to tell it.
    pub release: String,
    pub version: Version,
    pub debian_version: String,
    pub is_signed: bool,
    /// As `apt-get download` takes them.
    pub packages: Vec<String>,
    missing: Vec<String>,
}

struct Package<'a> {
    name: &'a str,
    version: &'a str,
    depends: Vec<&'a str>,
}

/// Takes records in the format of a `Packages` file. Returns the complete kernels that fit, best
/// first, or an error that tells what there is instead.
pub fn choose(records: &str, wanted: &Wanted) -> Result<Vec<Candidate>> {
    let packages: Vec<_> = records.split("\n\n").filter_map(Package::parse).collect();
    let mut candidates: Vec<_> = (packages.iter())
        .filter(|package| package.name.starts_with("linux-source-") || package.is_headers(wanted))
        .filter_map(|package| candidate(&packages, package.version, wanted))
        .collect();
    candidates.sort_by_key(|it| (it.version.rank(), Reverse(numbers(&it.debian_version))));
    candidates.dedup_by(|a, b| a.debian_version == b.debian_version);

    let fits = |it: &Candidate| it.missing.is_empty() && wanted.admits(&it.version);
    if !candidates.iter().any(fits) {
        bail!("{}", refusal(&candidates, wanted)?);
    }
    candidates.retain(fits);
    Ok(candidates)
}

fn candidate(packages: &[Package], debian_version: &str, wanted: &Wanted) -> Option<Candidate> {
    let version: Version = debian_version.split(['-', '~']).next()?.parse().ok()?;
    let of_version = || packages.iter().filter(|it| it.version == debian_version);
    let find = |name: &str| of_version().find(|it| it.name == name);
    let headers = of_version().find(|it| it.is_headers(wanted));
    let release = headers.map_or("", |it| &it.name["linux-headers-".len()..]);

    // Newer kernels come in parts, and their linux-image package only depends on those.
    let in_parts = find(&format!("linux-base-{release}")).is_some()
        || find(&format!("linux-image-{release}"))
            .is_some_and(|it| it.depends.iter().any(|it| it.starts_with("linux-binary-")))
        || find(&format!("linux-modules-{release}")).is_some();
    let [unsigned, signed] = match in_parts {
        true => ["linux-binary-unsigned-", "linux-binary-"].map(|name| format!("{name}{release}")),
        false => ["-unsigned", ""].map(|end| format!("linux-image-{release}{end}")),
    };
    let is_signed = find(&signed).is_some();

    let mut needed = Vec::new();
    match headers {
        None => needed.push(format!("linux-headers-*{}", wanted.suffix())),
        Some(headers) => {
            let parts = ["linux-base-", "linux-headers-", "linux-kbuild-"];
            let is_part = |name: &&&str| parts.iter().any(|part| name.starts_with(part));
            needed.push(headers.name.to_owned());
            needed.extend(headers.depends.iter().filter(is_part).map(|&it| it.into()));
            needed.extend(in_parts.then(|| format!("linux-modules-{release}")));
            needed.push(if find(&unsigned).is_some() {
                unsigned
            } else {
                signed
            });
        }
    }
    if wanted.is_native() {
        needed.push(format!("linux-source-{}", version.series()));
    }

    let (mut found, mut missing) = (Vec::new(), Vec::new());
    for name in needed {
        // Up to Debian 12, a whole series has one kbuild package, in its newest version only.
        let shared = || (packages.iter()).find(|it| it.name == name && name.contains("-kbuild-"));
        match find(&name).or_else(shared) {
            Some(package) => found.push(format!("{name}={}", package.version)),
            None => missing.push(name),
        }
    }
    Some(Candidate {
        release: release.to_owned(),
        version,
        debian_version: debian_version.to_owned(),
        is_signed,
        packages: found,
        missing,
    })
}

fn refusal(candidates: &[Candidate], wanted: &Wanted) -> Result<String> {
    let [major, minor] = NATIVE_SERIES.start();
    let asked = match &wanted.version {
        Some(version) => format!("Linux {version}"),
        None => format!("Linux {major}.{minor} or later"),
    };
    let source = if wanted.is_native() { "source, " } else { "" };
    let mut text = format!(
        "Debian's {} has no complete {asked} for {}.\n\
         Needed, all of one version: the {source}headers, kbuild, modules and binary (signed or not).\n\
         The archive has:",
        wanted.suite(),
        &wanted.suffix()[1..]
    );
    let mut complete = BTreeMap::<_, Vec<_>>::new();
    for it in candidates {
        if it.missing.is_empty() {
            let series = complete.entry(it.version.series()).or_default();
            series.push(it.version.to_string());
        } else if wanted.admits(&it.version) {
            write!(
                text,
                "\n  {}, without {}",
                it.version,
                it.missing.join(", ")
            )?;
        }
    }
    for versions in complete.values().rev() {
        write!(text, "\n  {}", versions.join(", "))?;
    }
    if text.ends_with(':') {
        text += " no kernel of use.";
    }
    let shipped = SUITES.map(|([major, minor], _)| format!("{major}.{minor}"));
    write!(
        text,
        "\nChoose another with --series or ESTP_LINUX (--stock also boots {}), \
         or another mirror with ESTP_MIRROR.",
        shipped.join(", ")
    )?;
    Ok(text)
}

fn numbers(text: &str) -> Vec<u32> {
    let words = text.split(|c: char| !c.is_ascii_digit());
    words.filter_map(|word| word.parse().ok()).collect()
}

impl<'a> Package<'a> {
    fn parse(record: &'a str) -> Option<Self> {
        let field = |name| record.lines().find_map(|line| line.strip_prefix(name));
        let depends = field("Depends: ").unwrap_or_default().split(',');
        Some(Self {
            name: field("Package: ")?,
            version: field("Version: ")?,
            depends: depends
                .filter_map(|it| it.split_whitespace().next())
                .collect(),
        })
    }

    /// Not those of another flavour, nor the package that only points to the newest.
    fn is_headers(&self, wanted: &Wanted) -> bool {
        let abi = (self.name.strip_prefix("linux-headers-"))
            .and_then(|release| release.strip_suffix(&wanted.suffix()));
        let is_numbered = |word: &str| word.starts_with(|c: char| c.is_ascii_digit());
        abi.is_some_and(|abi| abi.split('-').all(is_numbered))
    }
}

#[cfg(test)]
mod tests;
