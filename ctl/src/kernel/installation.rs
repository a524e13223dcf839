//! Why the module is not loaded.

use super::{program, sysctl};
use std::fmt;
use std::fs::read_to_string;
use std::path::Path;

/// The oldest series that the module builds for.
const OLDEST_KERNEL: [u32; 2] = [5, 10];
/// The oldest that takes the native build.
const OLDEST_NATIVE_KERNEL: [u32; 2] = [7, 2];

/// What this host has of what the module needs.
#[derive(Clone, Default)]
pub struct Installation {
    pub release: String,
    /// The kernel's configuration, where it can be read.
    pub config: Option<String>,
    pub has_module: bool,
    /// Whether DKMS has the module's sources.
    pub is_in_dkms: bool,
    pub has_headers: bool,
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
            is_in_dkms: Path::new("/var/lib/dkms/estp").exists(),
            has_headers: Path::new(&format!("/lib/modules/{release}/build/Makefile")).exists(),
            needs_signature: enforces.is_ok_and(|value| value.starts_with('Y'))
                || lockdown.is_ok_and(|value| !value.contains("[none]")),
            release,
        }
    }

    fn has_option(&self, option: &str) -> Option<bool> {
        let line = format!("CONFIG_{option}=y");
        Some(self.config.as_ref()?.lines().any(|it| it == line))
    }

    /// What keeps the module from being loaded, given that it isn't.
    pub fn obstacle(&self) -> Obstacle {
        let release = &self.release;
        let [major, minor] = OLDEST_KERNEL;
        let numbers = release.split(|c: char| !c.is_ascii_digit());
        let series: Vec<u32> = numbers.take(2).flat_map(str::parse).collect();
        let lacks = |option| self.has_option(option) == Some(false);
        let has = |option| self.has_option(option) == Some(true);
        let other_kernel = format!(
            "Boot Linux {major}.{minor} or later on x86-64 or arm64, with loadable modules"
        );
        let headers =
            format!("the kernel's headers (on Debian and Ubuntu, linux-headers-{release})");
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
        } else if lacks("MODULES") {
            let cause = format!(", and this kernel ({release}) lacks CONFIG_MODULES");
            (cause, other_kernel, None)
        } else if lacks("X86_64") && lacks("ARM64") {
            let cause = format!(", and this kernel ({release}) is for another architecture");
            (cause, other_kernel, None)
        } else if has("CFI") || has("CFI_CLANG") {
            let cause = format!(
                ", and this kernel ({release}) has CONFIG_CFI, so it takes only the native build"
            );
            match has("RUST") && series[..] >= OLDEST_NATIVE_KERNEL[..] {
                true => {
                    let cure = "In the sources, run this as root. It names the tools that it needs";
                    (cause, cure.into(), Some("make install ESTP_BUILD=native"))
                }
                false => {
                    let [major, minor] = OLDEST_NATIVE_KERNEL;
                    let cure = format!(
                        "Boot a kernel without that option, or Linux {major}.{minor} or later with CONFIG_RUST"
                    );
                    (cause, cure, None)
                }
            }
        } else if self.is_in_dkms {
            let cause = format!(", and DKMS has not built it for this kernel ({release})");
            let cure = match self.has_headers {
                true => format!("If a build failed, /var/cache/estp/{release}/build.log says why. Build and load it as root"),
                false => format!("Install {headers}. Then build and load it as root"),
            };
            (cause, cure, Some("dkms autoinstall && modprobe estp"))
        } else {
            let cause = format!(", nor installed for this kernel ({release})");
            let cure = format!(
                "Install {headers} and the estp-dkms package. On other distributions, install DKMS \
                 too, and run ./install in the unpacked archive. Neither needs Rust. Then load it as root"
            );
            (cause, cure, Some("modprobe estp"))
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
        let modular = Some("CONFIG_ARM64=y\nCONFIG_MODULES=y\n");
        let foreign = Some("CONFIG_RISCV=y\nCONFIG_MODULES=y\n");
        let checked = Some("CONFIG_X86_64=y\nCONFIG_MODULES=y\nCONFIG_CFI=y\nCONFIG_RUST=y\n");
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
            ("6.12.9", foreign, false, false, "another architecture"),
            ("7.1.0", checked, false, false, "without that option"),
            ("7.2.0", checked, false, false, "ESTP_BUILD=native"),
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
                ..Installation::default()
            };
            let message = installation.obstacle().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn a_new_kernel_needs_its_headers_and_a_build() {
        let message = |has_headers| {
            let installation = Installation {
                release: "6.1.0-9-arm64".into(),
                is_in_dkms: true,
                has_headers,
                ..Installation::default()
            };
            installation.obstacle().to_string()
        };
        assert!(message(false).contains("linux-headers-6.1.0-9-arm64"));
        assert!(
            message(true).ends_with("Build and load it as root: dkms autoinstall && modprobe estp")
        );
    }
}
