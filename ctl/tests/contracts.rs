//! Contracts as people type and save them.

use estpctl::contract::file::save::Saved;
use estpctl::contract::terms::{parse_key, parse_prefix, Statement};
use estpctl::contract::{file, Contracts, Spec};
use fastrand::Rng;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

const CLEAN: &str = r#"version = 1

[[contract]]
prefix = "198.51.100.0/24"
cir = "100Mbit"
excess = "50Mbit"
cbs = "250kB"
overhead = 22

[[contract]]
prefix = "default"
cir = "2Mbit"
"#;

const LIST: &str = "contract = [
  { prefix = '198.51.100.0/24', cir = '100M', excess = '50M', cbs = '250k', overhead = 22 },
  # The rest, [such as] the \"Internet
  { prefix = 'default', cir = '2Mbit' },
]
";

const SITE: &str = r#"# The office in Zürich: don’t touch.

[[contract]]  # the port
name = "uplink"
dev = "eth1"
cir = "100Mbit"    # order 4711
excess = "20Mbit"  # since May

# A spoke.
[[contract]]
name = "paris"
prefix = [
  "198.51.100.0/24",  # servers
  "2001:db8:2::/48",
]
cir = "40Mbit"
within = "uplink"
route = true

[[contract]]
prefix = "172.17.0.0/16"
none = true
# The end.
"#;

/// From the arguments of `contract set`, as a shell would part them.
fn stated(line: &str) -> Result<Spec, String> {
    let words = shlex::split(line).unwrap();
    let spec = Statement::from_words(&words[0], &words[1..]).and_then(Statement::spec);
    spec.map_err(|it| format!("{it:#}"))
}

fn typed(terms: &str) -> Result<String, String> {
    stated(&format!("default {terms}")).map(|it| words(&it))
}

fn words(spec: &Spec) -> String {
    spec.words().split_once(' ').unwrap().1.into()
}

fn read(bytes: &[u8]) -> Result<Contracts, String> {
    let text = estp_units::decode(bytes).map_err(|error| error.to_string())?;
    file::parse(&text, None).map_err(|error| format!("{error:#}"))
}

#[test]
fn terms_in_any_spelling_agree() {
    for line in [
        "cir 100Mbit eir 150Mbit cbs 250kB overhead 22",
        "overhead 22 cbs 250000 excess 50M cir 0.1G",
        "CIR 100 Mbit/s Excess 50 Mbps CBS 250 kB overhead 22 bytes",
        "cir=100m eir=150000kbit cbs=250k overhead=22",
        "cir 100M, pir 150M, bc 250000, overhead 22",
        "'bandwidth-limit 100m; burst-size-limit 250k;' peak-rate 150 mbps overhead 22",
        "cir 100 000 kbit/s pir 150\\'000k cbs 250 000 overhead 22",
        "'committed-information-rate 100m; committed-burst-size 250k; peak-information-rate 150m;' overhead 22",
        "CIR: 100 Mbit/s, PIR: 150 Mbit/s, CBS: 250K, Overhead: 22",
        "cir 100M ceiling 150M burst 20 ms overhead 22",
    ] {
        let expected = "cir 100Mbit eir 150Mbit cbs 250kB overhead 22";
        assert_eq!(typed(line).as_deref(), Ok(expected), "{line}");
    }
    assert_eq!(typed("cir 1.544M excess 0").unwrap(), "cir 1.544Mbit");
    for (line, expected) in [
        ("cir 0 excess 50M ebs 64kB", "cir 0 eir 50Mbit ebs 64kB"),
        (
            "cir 10M pir 80M pbs 10ms",
            "cir 10Mbit eir 80Mbit ebs 100kB",
        ),
        ("cir 10M be 6250000", "cir 10Mbit ebs 6.25MB"),
        ("cir AUTO", "cir auto"),
        ("cir auto pir 1G", "cir auto eir 1Gbit"),
        ("none", "none"),
        ("cir none", "none"),
    ] {
        assert_eq!(typed(line).as_deref(), Ok(expected), "{line}");
    }
}

#[test]
fn a_name_stays_one_word_of_a_command() {
    for name in [
        "paris",
        "São Paulo",
        "a'b\"c\\",
        "$(id);x=y",
        "cir",
        "none",
        "10g",
    ] {
        let word = shlex::try_quote(name).unwrap();
        let line = format!(
            "{word} to ::/0, 10.0.0.0/8 dev {} cir 1M within {word}",
            "'$x'"
        );
        let spec = stated(&line).unwrap();
        assert_eq!(
            (spec.name().as_deref(), spec.prefixes.len()),
            (Some(name), 2)
        );
        assert_eq!(spec.definition.within, Some(spec.key()));
        assert_eq!(stated(&spec.words()), Ok(spec));
    }
    for name in ["a\u{1b}[2J", "a\nb", "-x", &"x".repeat(33)] {
        assert!(parse_key(name)
            .unwrap_err()
            .to_string()
            .contains("is not a name"));
    }
    assert!(parse_key("10.0.0")
        .unwrap_err()
        .to_string()
        .contains("is not a prefix"));
}

#[test]
fn a_site_is_read_or_refused_with_the_cause() {
    let site = read(SITE.as_bytes()).unwrap();
    let stated: Vec<_> = site.values().map(Spec::words).collect();
    let expected = [
        "172.17.0.0/16 none",
        "paris to 198.51.100.0/24,2001:db8:2::/48 cir 40Mbit within uplink",
        "uplink dev eth1 cir 100Mbit eir 120Mbit",
    ];
    assert_eq!(stated, expected);
    for (from, to, expected) in [
        (
            "\"uplink\"\nroute",
            "'uplnk'\nroute",
            "line 10: paris is within uplnk, and no contract has",
        ),
        (
            "dev =",
            "within = 'paris'\ndev =",
            "paris within uplink within paris is a circle",
        ),
        ("dev =", "within = 'default'\ndev =", "too long a chain"),
        (
            "172.17.0.0/16",
            "198.51.100.0/24",
            "two contracts, paris and 198.51.100.0/24 on line 20",
        ),
        (
            "route = true",
            "dev = 'eth1'",
            "eth1 would be in two contracts",
        ),
        (
            "\"paris\"",
            "'uplink'",
            "uplink has a contract on line 3 already",
        ),
        ("name = \"paris\"", "", "several prefixes need a name"),
        ("name = \"uplink\"", "", "a device's contract needs a name"),
        (
            "prefix = \"172.17.0.0/16\"",
            "name = 'lan'",
            "lan covers nothing",
        ),
        ("none = true", "none = true\ncir = '1M'", "takes no cir"),
    ] {
        let error = read(SITE.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

#[test]
fn a_name_takes_thousands_of_prefixes_in_any_layout() {
    let list: Vec<_> = (0..5000)
        .map(|it| format!("'2001:db8:{it:x}::/48'"))
        .collect();
    let list = list.join(",\n");
    for text in [
        format!("[[contract]]\nname = 'a'\nprefix = [{list}]\ncir = '1M'"),
        format!("contract = [{{ name = 'a', prefix = [{list}], cir = '1M' }}]"),
        format!("contract.name = 'a'\ncontract.prefix = [{list}]\ncontract.cir = '1M'"),
    ] {
        let contracts = read(text.as_bytes()).unwrap();
        assert_eq!(contracts[&parse_key("a").unwrap()].prefixes.len(), 5000);
    }
}

/// The file after `contract set LINE --save`, or `contract del` for a line of one word.
fn saved(before: &[u8], line: &str) -> Result<Vec<u8>, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("contracts.toml");
    std::fs::write(&path, before).unwrap();
    let new = line.contains(' ').then(|| stated(line).unwrap());
    let key = parse_key(line.split(' ').next().unwrap()).unwrap();
    let outcome = Saved::open(&path, None).and_then(|mut file| {
        file.prepare(&key, new.as_ref())?;
        assert_eq!(std::fs::read(&path).unwrap(), before);
        file.commit()
    });
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
    let after = std::fs::read(&path).unwrap();
    if let Err(error) = outcome {
        assert_eq!(after, before);
        return Err(format!("{error:#}"));
    }
    let mut expected = read(before).unwrap();
    expected.remove(&key);
    expected.extend(new.map(|new| (key, new)));
    assert_eq!(read(&after), Ok(expected));
    Ok(after)
}

#[test]
fn saving_changes_only_what_it_must() {
    let after = |line| String::from_utf8(saved(SITE.as_bytes(), line).unwrap()).unwrap();
    assert_eq!(
        after("uplink dev eth1 cir 200M eir 230M cbs 9k"),
        (SITE.replace("100Mbit", "200Mbit")).replace(
            "20Mbit\"  # since May",
            "30Mbit\"  # since May\ncbs = \"9kB\""
        )
    );
    assert_eq!(
        after("172.17.0.0/16"),
        SITE.replace(
            "[[contract]]\nprefix = \"172.17.0.0/16\"\nnone = true\n",
            ""
        )
    );
    assert_eq!(
        after("default cir auto"),
        format!("{SITE}\n[[contract]]\nprefix = \"default\"\ncir = \"auto\"\n")
    );
    let error = saved(SITE.as_bytes(), "uplink").unwrap_err();
    assert!(error.contains("paris is within uplink"), "{error}");
    assert!(saved(b"[[contract", "default cir 1M")
        .unwrap_err()
        .contains("line 1: cannot read"));
}

#[test]
fn saving_keeps_every_comment_in_every_layout() {
    let dotted = "contract.prefix = 'default' # one\ncontract.cir = '1M' # two";
    let example = include_str!("../contracts.example.toml");
    for text in [
        SITE,
        CLEAN,
        LIST,
        dotted,
        example,
        "[contract] # one\nprefix = 'default'\ncir = '1M'",
        "",
    ] {
        let keys = read(text.as_bytes())
            .unwrap()
            .into_keys()
            .map(|key| key.to_string());
        let removals = keys.filter(|key| key != "uplink");
        let changes = [
            "default none",
            "paris to 10.0.0.0/8,::/0 cir 1M",
            "new dev x cir auto",
        ];
        for line in removals.chain(changes.map(String::from)) {
            let after = String::from_utf8(saved(text.as_bytes(), &line).unwrap()).unwrap();
            assert!(toml_edit::ImDocument::parse(&after).is_ok(), "{after}");
            let comments = |text: &str| -> Vec<String> {
                text.lines()
                    .filter_map(|it| Some(it.split_once('#')?.1.into()))
                    .collect()
            };
            assert_eq!(comments(&after), comments(text), "{line}");
        }
    }
    let windows = [b"# caf\xe9\r\n", CLEAN.replace('\n', "\r\n").as_bytes()].concat();
    let after = saved(&windows, "::/0 none").unwrap();
    assert!(after.starts_with(&windows) && after.ends_with(b"none = true\r\n"));
    let utf16: Vec<_> = SITE.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert!(saved(&utf16, "::/0 none")
        .unwrap()
        .starts_with(SITE.as_bytes()));
}

#[test]
fn wrong_terms_name_the_cure() {
    for (line, cure) in [
        ("cir 100M eir 50M", "use excess 50Mbit or eir 150Mbit"),
        ("cir 100M eir 150M excess 50M", "keep eir for the ceiling"),
        ("cir 100", "write 100Mbit"),
        ("cir 100 MB/s", "bits or bytes"),
        ("cir 100M cbs 250", "write 250kB or 250B"),
        ("cir 100M cbs", "cbs has no value"),
        ("cir cbs 9k", "cir has no value"),
        ("cir 1M cir 2M", "cir is given twice"),
        ("cir 1M overhead 22 csb 9k", "did you mean cbs?"),
        ("eir 1M", "cir is missing"),
        ("cir 1k", "give 64kbit to 400Gbit"),
        ("cir 0", "add the excess"),
        ("cir 100000000", "write 100Mbit if"),
        ("cir 0,5 Gbit/s", "write 0.5Gbit/s"),
        ("cir 1 500 000", "write 1.5Mbit if it is in bit/s"),
        ("cir 1 50 kbit/s", "\"1 50 kbit/s\" is not a rate"),
        ("cir 1M burst 10 packets", "\"10 packets\" is not a size"),
        ("cir 50 % cbs 9k", "\"50 %\" is not a rate"),
        ("cir 1M mir 2M", "not a term: use cir, eir"),
        ("cir 9M pir 2M", "it is the ceiling: check both"),
        ("cir 1M cbs 9k bc 9k", "cbs and bc are the same term"),
        ("cir 1M cbs 2 Mb", "bits or bytes"),
        ("cir auto cbs 10ms", "give a size"),
        ("cir auto excess 1M", "give the ceiling as eir"),
        ("none within hub", "takes no within"),
        ("cir 400G excess 1M", "over the limit of 400Gbit"),
        ("cir 1M cbs 4GiB", "give 64B to 4.294967295GB"),
        ("cir 1M overhead 513", "22 with a VLAN tag"),
    ] {
        let error = typed(line).unwrap_err();
        assert!(error.contains(cure), "{line}: {error}");
    }
    let error = stated("10.0.0.0/8,::/0 cir 1M").unwrap_err();
    assert!(error.contains("write NAME to PREFIX,PREFIX"), "{error}");
}

#[test]
fn every_choice_in_a_hint_is_taken_and_one_is_what_was_meant() {
    for (start, written, meant) in [
        ("cir", "100000000", "100M"),
        ("cir", "100,000,000", "100M"),
        ("cir", "100,000", "100M"),
        ("cir", "1,544", "1544k"),
        ("cir", "2048", "2048k"),
        ("cir", "100", "100M"),
        ("cir", "0,5 Gbit/s", "500M"),
        ("cir", "1,000 Mbps", "1G"),
        ("cir", "100 MB/s", "100M"),
        ("cir 1M pir", "2,5G", "2500M"),
        ("cir 100M bc", "10", "10ms"),
        ("cir 100M bc", "250", "250k"),
        ("cir 100M cbs", "1,522", "1522"),
        ("cir 100M cbs", "250,000", "250k"),
        ("cir 100M cbs", "3,125,000", "3125000"),
        ("cir 100M cbs", "0,5 ms", "6250"),
        ("cir 100M be", "2 Mb", "2000000"),
    ] {
        let with = |value: &str| typed(&format!("{start} {value}"));
        let error = with(written).unwrap_err();
        let hint = error.rsplit(": ").next().unwrap().replace([',', '?'], "");
        let choices = hint
            .split(' ')
            .filter(|it| it.starts_with(|c: char| c.is_ascii_digit()));
        let followed: Result<Vec<_>, _> = choices.map(with).collect();
        let meant = with(meant).unwrap();
        assert!(followed.is_ok_and(|it| it.contains(&meant)), "{error}");
    }
}

#[test]
fn prefixes_are_canonical_or_explained() {
    for (text, expected) in [
        (" Default ", "default"),
        ("10.1.2.3", "10.1.2.3/32"),
        ("10.1.0.0/255.255.0.0", "10.1.0.0/16"),
        ("2001:0DB8::/32", "2001:db8::/32"),
        ("[::ffff:10.0.0.0]/104", "10.0.0.0/8"),
        (
            "10.1.2.3/8",
            "write 10.0.0.0/8 for the network, or 10.1.2.3/32",
        ),
        ("10.0.0.0/33", "the address has 32 bits"),
        ("10.0.0.0/255.0.255.0", "is not a prefix"),
        ("010.0.0.0/8", "is not a prefix"),
        (
            "10.0.0.0/8; x\"\n\x1b",
            r#""10.0.0.0/8; x\"\n\u{1b}" is not"#,
        ),
    ] {
        match parse_prefix(text) {
            Ok(prefix) => assert_eq!(prefix.to_string(), expected),
            Err(error) => assert!(error.to_string().contains(expected), "{error}"),
        }
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = read(CLEAN.as_bytes()).unwrap();
    let stated: Vec<_> = clean.values().map(words).collect();
    let second = "cir 100Mbit eir 150Mbit cbs 250kB overhead 22";
    assert_eq!(stated, ["cir 2Mbit", second]);
    let utf16 = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    for saved in [
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.replace(" \"", " “").replace('"', "”").into_bytes(),
        CLEAN.replace(" = ", "\u{a0}=\t").trim_end().into(),
        CLEAN.replace("cir", "CIR").replace("22", "'22'").into(),
        CLEAN.replace("\"250kB\"", "250_000 # bytes").into(),
        [b"# caf\xe9\n", CLEAN.as_bytes()].concat(),
    ] {
        assert_eq!(read(&saved).as_ref(), Ok(&clean));
    }
}

#[test]
fn a_wrong_file_is_refused_with_its_line() {
    for (from, to, expected) in [
        (
            "version = 1",
            "version = 2",
            "line 1: this estpctl reads only",
        ),
        (
            "excess",
            "exess",
            "line 6: \"exess\" is not a term: did you mean excess?",
        ),
        ("\"2Mbit\"", "2Mbit", "line 12: cannot read \"cir = 2Mbit\""),
        ("\"2Mbit\"", "2", "line 12: cir: \"2\" has no unit"),
        ("\"2Mbit\"", "[1]", "line 12: \"cir\": give one value"),
        ("prefix = \"default\"", "", "line 10: prefix is missing"),
        ("default", "::ffff:198.51.100.0/120", "on line 3 already"),
        (
            "[[contract]]",
            "[[contrat]]",
            "line 3: \"contrat\" is out of place",
        ),
        ("22\n\n[[contract]]", "22", "line 9: cannot read"),
    ] {
        let error = read(CLEAN.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

#[test]
fn the_example_is_empty_until_it_is_uncommented() {
    let example = include_str!("../contracts.example.toml");
    assert_eq!(read(example.as_bytes()), Ok(Contracts::new()));
    let (_, contracts) = example.split_once("\n\n").unwrap();
    let uncommented = format!("\n{contracts}").replace("\n# ", "\n");
    assert_eq!(read(uncommented.as_bytes()).unwrap().len(), 4);
}

#[test]
fn a_damaged_file_is_sound_or_explained_in_one_line() {
    const PIECES: [&str; 18] = [
        "\"", "[", "]", "{", "=", "\n", "#", ".", "0", "9", "-", "é", "\\", "\x1b", "e9", "/", ",",
        "}",
    ];
    let mut random = Rng::with_seed(1);
    let mut refused = 0;
    for sound in [CLEAN, LIST, CLEAN, SITE].repeat(1250) {
        let mut text: Vec<char> = sound.chars().collect();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..text.len());
            let end = text.len().min(place + random.usize(..3));
            text.splice(place..end, random.choice(PIECES).unwrap().chars());
        }
        let text: String = text.into_iter().collect();
        match read(text.as_bytes()) {
            Ok(contracts) => {
                // Sound pieces make a sound whole.
                assert!(toml_edit::ImDocument::parse(&text).is_ok(), "{text}");
                for spec in contracts.into_values() {
                    assert_eq!(
                        stated(&spec.words()),
                        Ok(Spec {
                            route: false,
                            ..spec
                        })
                    );
                }
            }
            Err(error) => {
                let is_plain = error.len() < 500 && !error.contains(char::is_control);
                assert!(error.starts_with("line ") && is_plain, "{text}: {error:?}");
                refused += 1;
            }
        }
    }
    assert!((2500..5000).contains(&refused), "{refused}");
}

#[test]
fn every_toml_layout_reads_the_same() {
    let clean = read(CLEAN.as_bytes());
    let dotted = CLEAN.replace("[[contract]]\n", "").replace("\n\n", "\n");
    let (version, terms) = dotted.split_once('\n').unwrap();
    let keys = terms.lines().enumerate().map(|(index, line)| {
        format!(
            "{}.{line}\n",
            if index < 5 { "contract" } else { "contracts" }
        )
    });
    for text in [
        LIST.into(),
        LIST.replace("},\n]", "}]"),
        format!("{LIST}version = 1"),
        format!("{version}\n{}", keys.collect::<String>()),
        CLEAN.replace("[[contract]]", "\t[[ 'contracts' ]] # [a], {b"),
        CLEAN.replace("\"2Mbit\"", "'''\n2Mbit'''"),
        CLEAN.replace("\n\n", &"\n# [[contract]]\n".repeat(2000)),
    ] {
        assert_eq!(read(text.as_bytes()), clean, "{text}");
    }
}

#[test]
fn a_wrong_list_is_refused_with_its_line() {
    for (from, to, expected) in [
        ("'2Mbit'", "2", "line 4: cir: \"2\" has no unit"),
        ("'default'", "'198.51.100.0/24'", "on line 2 already"),
        ("},\n]", "},,\n]", "line 4: cannot read"),
        ("22 },", "22 }", "line 4: cannot read"),
        ("\n]\n", "", "line 4: cannot read"),
        ("\n]\n", "\n] x = 1", "line 5: cannot read"),
        ("\n]\n", "\n]\ncir = 1", "line 6: \"cir\" is out of place"),
    ] {
        let error = read(LIST.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{to}: {error}");
    }
}

/// The damage at the end shows that the parser never gets there.
#[test]
fn a_long_wrong_file_is_refused_at_its_first_fault() {
    for (start, repeated, expected) in [
        ("contract = ", "[", "over 1000 words"),
        ("contract = ", "{a=", "over 1000 words"),
        ("", "a.", "over 1000 words"),
        ("contract = [{", "aN=1,", "over 1000 words"),
        ("contract = [", "1,", "start each contract"),
        ("contract = [", "{},", "prefix is missing"),
        ("", "[[contract]]\n", "prefix is missing"),
        (
            "[[contract]\n",
            "[[contract]]\n",
            "\"[[contract]\" (invalid table header",
        ),
        ("", "[aN.b.c]\n", "is out of place"),
        ("", "aN.b.c=1\n", "is out of place"),
    ] {
        let middle = (0..5000).map(|it| repeated.replace('N', &it.to_string()));
        let text = format!("{start}{}\n= damage", middle.collect::<String>());
        let error = read(text.as_bytes()).unwrap_err();
        let is_first = error.starts_with("line 1: ") && error.contains(expected);
        assert!(is_first, "{repeated}: {error}");
    }
}

#[test]
fn the_standard_input_may_be_a_socket() {
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    ours.write_all(CLEAN.replace("2Mbit", "2").as_bytes())
        .unwrap();
    drop(ours);
    let mut command = Command::new(env!("CARGO_BIN_EXE_estpctl"));
    command.args(["apply", "--dry-run", "-"]);
    let output = command.stdin(OwnedFd::from(theirs)).output().unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(error.contains("the standard input: line 12: "), "{error}");
}
