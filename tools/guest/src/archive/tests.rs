use super::*;

fn record(name: &str, version: &str, depends: &str) -> String {
    format!("Package: {name}\nVersion: {version}\nDepends: {depends}\n\n")
}

/// A version's packages as the backports have them, less those whose names start with `without`.
fn backport(version: &str, without: &[&str]) -> String {
    let (abi, series) = (
        format!("{version}+deb13"),
        version.rsplit_once('.').unwrap().0,
    );
    let mut packages = vec![
        (format!("source-{series}"), String::new()),
        (format!("headers-{abi}-common"), String::new()),
        (format!("kbuild-{abi}"), String::new()),
    ];
    for flavour in ["amd64", "rt-amd64", "arm64"] {
        let release = format!("{abi}-{flavour}");
        let parts = format!(
            "gcc-14, linux-base (>= 4.12~), linux-base-{release} (= 1), \
             linux-headers-{abi}-common (= 1), linux-kbuild-{abi}"
        );
        packages.push((format!("headers-{release}"), parts));
        packages.push((format!("headers-{flavour}"), String::new()));
        packages.push((
            format!("image-{release}"),
            format!("linux-binary-{release}"),
        ));
        for part in ["base", "modules", "binary", "binary-unsigned"] {
            packages.push((format!("{part}-{release}"), String::new()));
        }
    }
    let version = format!("{version}-1~bpo13+1");
    (packages.iter())
        .filter(|(name, _)| !without.iter().any(|gone| name.starts_with(gone)))
        .map(|(name, depends)| record(&format!("linux-{name}"), &version, depends))
        .collect()
}

fn complete(versions: &[&str]) -> String {
    versions.iter().map(|it| backport(it, &[])).collect()
}

fn pinned(version: &str) -> Wanted {
    Wanted {
        version: Some(version.parse().unwrap()),
        ..Wanted::default()
    }
}

fn best(records: &str, wanted: &Wanted) -> Candidate {
    choose(records, wanted).unwrap().remove(0)
}

fn newest(records: &str) -> String {
    best(records, &Wanted::default()).version.to_string()
}

fn refused(records: &str, wanted: &Wanted) -> String {
    choose(records, wanted).unwrap_err().to_string()
}

#[test]
fn the_newest_goes_by_numbers_and_comes_with_every_package() {
    let chosen = best(
        &complete(&["7.2.12", "7.3.10", "7.3.9"]),
        &Wanted::default(),
    );
    assert_eq!(chosen.release, "7.3.10+deb13-amd64");
    let names = [
        "headers-7.3.10+deb13-amd64",
        "base-7.3.10+deb13-amd64",
        "headers-7.3.10+deb13-common",
        "kbuild-7.3.10+deb13",
        "modules-7.3.10+deb13-amd64",
        "binary-unsigned-7.3.10+deb13-amd64",
        "source-7.3",
    ];
    let packages = names.map(|name| format!("linux-{name}=7.3.10-1~bpo13+1"));
    assert_eq!(chosen.packages, packages);
}

#[test]
fn a_version_that_lacks_any_one_package_is_passed_over() {
    for gone in [
        "source",
        "binary",
        "modules",
        "base",
        "kbuild",
        "headers-7.3.8+deb13-c",
        "headers",
    ] {
        let records = backport("7.3.8", &[gone]) + &complete(&["7.3.4"]);
        assert_eq!(newest(&records), "7.3.4", "without {gone}");
    }
}

#[test]
fn either_binary_will_do() {
    let unsigned = backport("7.3.8", &["binary-7", "image"]) + &complete(&["7.3.4"]);
    assert_eq!(newest(&unsigned), "7.3.8");
    assert!(!best(&unsigned, &Wanted::default()).is_signed);
    let signed = best(&backport("7.3.8", &["binary-unsigned"]), &Wanted::default());
    let binary = "linux-binary-7.3.8+deb13-amd64=7.3.8-1~bpo13+1".to_owned();
    assert!(signed.is_signed && signed.packages.contains(&binary));
}

#[test]
fn series_come_and_go() {
    assert_eq!(newest(&complete(&["7.1.9", "7.2.6"])), "7.2.6");
    assert_eq!(
        newest(&(complete(&["7.2.6"]) + &backport("7.3.1", &["binary"]))),
        "7.2.6"
    );
    assert_eq!(newest(&complete(&["7.3.8", "7.4.1", "7.10.2"])), "7.4.1");
    assert_eq!(
        newest(&complete(&["8.0.3", "7.10.2", "7.10.5", "7.1.9"])),
        "7.10.5"
    );
}

#[test]
fn a_pin_takes_a_series_or_a_version() {
    let records = complete(&["7.2.1", "7.2.12", "7.3.4", "7.20.1"]);
    assert_eq!(best(&records, &pinned("7.2")).release, "7.2.12+deb13-amd64");
    assert_eq!(
        best(&records, &pinned("7.2.1")).release,
        "7.2.1+deb13-amd64"
    );
    for bad in ["", "7", "7.", "7.x", "7.2.1.0", "../7.2"] {
        assert!(bad.parse::<Version>().is_err(), "{bad}");
    }
}

#[test]
fn the_refusal_tells_what_is_there_and_what_is_missing() {
    let records = complete(&["7.1.8", "7.1.9"])
        + &backport("7.3.8", &["binary"])
        + &backport("7.3.9", &["headers"]);
    let text = refused(&records, &Wanted::default());
    for part in [
        "trixie-backports has no complete Linux 7.2 or later for amd64",
        "the source, headers",
        "7.3.9, without linux-headers-*-amd64",
        "7.3.8, without linux-binary-7.3.8+deb13-amd64",
        "7.1.9, 7.1.8",
        "ESTP_LINUX",
    ] {
        assert!(text.contains(part), "no '{part}' in: {text}");
    }
    assert!(refused(&complete(&["7.4.2"]), &pinned("7.3")).contains("has:\n  7.4.2\n"));
    assert!(refused("", &Wanted::default()).contains("no kernel of use"));
}

#[test]
fn other_flavours_and_architectures_need_no_source() {
    let records = backport("7.3.8", &["source"]);
    let (mut rt, mut arm64) = (Wanted::default(), Wanted::default());
    (rt.flavour, arm64.arch) = (Some(Flavour::Rt), Arch::Arm64);
    assert_eq!(best(&records, &rt).release, "7.3.8+deb13-rt-amd64");
    assert_eq!(best(&records, &arm64).release, "7.3.8+deb13-arm64");
}

#[test]
fn an_older_release_has_one_image_package_and_one_kbuild() {
    let parts = "linux-headers-6.1.0-47-common (= 6.1.170-3), linux-kbuild-6.1 (>= 6.1.170-3)";
    let records = [
        record("linux-headers-6.1.0-47-rt-amd64", "6.1.170-3", ""),
        record("linux-headers-6.1.0-47-amd64", "6.1.170-3", parts),
        record("linux-headers-6.1.0-47-common", "6.1.170-3", ""),
        record("linux-image-6.1.0-47-amd64", "6.1.170-3", "kmod"),
        record("linux-kbuild-6.1", "6.1.176-1", ""),
    ];
    assert_eq!(pinned("6.1.170").suite(), "bookworm");
    assert_eq!(
        best(&records.concat(), &pinned("6.1")).packages,
        [
            "linux-headers-6.1.0-47-amd64=6.1.170-3",
            "linux-headers-6.1.0-47-common=6.1.170-3",
            "linux-kbuild-6.1=6.1.176-1",
            "linux-image-6.1.0-47-amd64=6.1.170-3",
        ]
    );
}
