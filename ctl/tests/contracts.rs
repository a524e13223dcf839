//! Contracts as people type and save them.

use estpctl::contract::terms::{parse_prefix, words, Terms};
use estpctl::contract::{file, Contracts};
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

fn typed(line: &str) -> Result<String, String> {
    let given: Vec<_> = line.split(' ').map(String::from).collect();
    let contract = Terms::from_words(&given).and_then(|terms| terms.contract());
    contract
        .map(|it| words(&it))
        .map_err(|it| format!("{it:#}"))
}

fn read(bytes: &[u8]) -> Result<Contracts, String> {
    let text = estp_units::decode(bytes).map_err(|error| error.to_string())?;
    file::parse(&text).map_err(|error| format!("{error:#}"))
}

#[test]
fn terms_in_any_spelling_agree() {
    for line in [
        "cir 100Mbit eir 150Mbit cbs 250kB overhead 22",
        "overhead 22 cbs 250000 excess 50M cir 0.1G",
        "CIR 100 Mbit/s Excess 50 Mbps CBS 250 kB overhead 22 bytes",
        "cir=100m eir=150000kbit cbs=250k overhead=22",
    ] {
        let expected = "cir 100Mbit eir 150Mbit cbs 250kB overhead 22";
        assert_eq!(typed(line).as_deref(), Ok(expected), "{line}");
    }
    assert_eq!(typed("cir 1.544M excess 0").unwrap(), "cir 1.544Mbit");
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
        ("cir 0", "give 64kbit to 400Gbit"),
        ("cir 400G excess 1M", "over the limit of 400Gbit"),
        ("cir 1M cbs 4GiB", "give 64B to 4.294967295GB"),
        ("cir 1M overhead 513", "22 with a VLAN tag"),
    ] {
        let error = typed(line).unwrap_err();
        assert!(error.contains(cure), "{line}: {error}");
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
    assert_eq!(read(uncommented.as_bytes()).unwrap().len(), 2);
}

#[test]
fn a_damaged_file_is_sound_or_explained_in_one_line() {
    const PIECES: [&str; 18] = [
        "\"", "[", "]", "{", "=", "\n", "#", ".", "0", "9", "-", "é", "\\", "\x1b", "e9", "/", ",",
        "}",
    ];
    let mut random = Rng::with_seed(1);
    let mut refused = 0;
    for sound in [CLEAN, LIST].repeat(2500) {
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
                for stated in contracts.values().map(words) {
                    assert_eq!(typed(&stated), Ok(stated));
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
