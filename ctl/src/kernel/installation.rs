//! Why the module is not loaded.

use super::{program, sysctl};
use std::fmt;
use std::fs::read_to_string;

/// The oldest series that the module builds for.
const OLDEST_KERNEL: [u32; 2] = [5, 10];

/// What this host has of what the module needs.
#[derive(Clone, Default)]
pub struct Installation {
    pub release: String,
    /// The kernel's configuration, where it can be read.
    pub config: Option<String>,
    pub has_module: bool,
    pub needs_signature: bool,
}

/// A cause, and its cure.
#[derive(Debug)]
pub struct Obstacle {
    pub cause: String,
    pub cure: String,
    pub command: Option<&'static str>,
}

impl Installation {
    pub fn inspect() -> Self {
        let output = |name, arguments: &[&str]| {
            let output = program(name).args(arguments).output().ok()?;
            (output.status.success()).then(|| String::from_utf8_lossy(&output.stdout).into_owned())
        };
        let release = sysctl("kernel.osrelease").unwrap_or_default();
        let enforces = read_to_string("/sys/module/module/parameters/sig_enforce");
        let lockdown = read_to_string("/sys/kernel/security/lockdown");
        Self {
            config: (read_to_string(format!("/boot/config-{release}")).ok())
                .or_else(|| output("gzip", &["-dc", "/proc/config.gz"])),
            has_module: output("modinfo", &["-n", "estp"]).is_some(),
            needs_signature: enforces.is_ok_and(|value| value.starts_with('Y'))
                || lockdown.is_ok_and(|value| !value.contains("[none]")),
            release,
        }
    }

    /// What keeps the module from being loaded, given that it isn't.
    pub fn obstacle(&self) -> Obstacle {
        let release = &self.release;
        let [major, minor] = OLDEST_KERNEL;
        let numbers = release.split(|c: char| !c.is_ascii_digit());
        let series: Vec<u32> = numbers.take(2).flat_map(str::parse).collect();
        let is_set = |config: &String| config.lines().any(|it| it == "CONFIG_MODULES=y");
        let other_kernel = format!("Boot Linux {major}.{minor} or later, with loadable modules");
        let (cause, cure, command) = if self.has_module {
            let cure = if self.needs_signature {
                "Enroll the key that DKMS signed it with (`mokutil --import /var/lib/dkms/mok.pub`, \
                 then reboot) if that is not done, and load it as root"
            } else {
                "Load it as root"
            };
            (String::new(), cure.into(), Some("modprobe estp"))
        } else if series.len() == 2 && series[..] < OLDEST_KERNEL[..] {
            let cause = format!(", and this kernel ({release}) is too old for it");
            (cause, other_kernel, None)
        } else if !self.config.as_ref().is_none_or(is_set) {
            let cause = format!(", and this kernel ({release}) lacks CONFIG_MODULES");
            (cause, other_kernel, None)
        } else {
            let cause = format!(", nor installed for this kernel ({release})");
            let cure = "Install the estp-dkms package and the kernel's headers, or run \
                        `make install` in the sources; neither needs a kernel with Rust. Then load it as root";
            (cause, cure.into(), Some("modprobe estp"))
        };
        Obstacle {
            cause: format!("the estp module is not loaded{cause}"),
            cure,
            command,
        }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}. {}", self.cause, self.cure)?;
        self.command.map_or(Ok(()), |it| write!(f, ": {it}"))
    }
}

impl std::error::Error for Obstacle {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_the_first_thing_that_is_missing() {
        let modular = Some("CONFIG_MODULES=y\n");
        let monolithic = Some("CONFIG_MODULES_USE_ELF_RELA=y\n");
        for (release, config, has_module, needs_signature, expected) in [
            (
                "5.4.0-9-amd64",
                modular,
                false,
                false,
                "(5.4.0-9-amd64) is too old",
            ),
            ("5.9-rc2", None, false, false, "too old"),
            ("7.10.1", monolithic, false, false, "lacks CONFIG_MODULES."),
            ("5.10.0", modular, false, false, "nor installed"),
            ("6.1.0", None, false, false, "nor installed"),
            (
                "7.3.4",
                modular,
                true,
                false,
                "loaded. Load it as root: modprobe estp",
            ),
            ("7.3.4", modular, true, true, "mokutil"),
        ] {
            let installation = Installation {
                release: release.into(),
                config: config.map(String::from),
                has_module,
                needs_signature,
            };
            let message = installation.obstacle().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
