use estp_units::{decode, read_text, MAX_TEXT_BYTES};

const CLEAN: &str = "# Zürich\ncir = \"100 M\"\n";

#[test]
fn every_way_of_saving_reads_the_same() {
    for mark in ["", "\u{feff}"] {
        for newline in ["\n", "\r\n", "\r"] {
            let text = mark.to_owned() + &CLEAN.replace('\n', newline).replace(" M", "\u{a0}M");
            let wide = || text.chars().map(u32::from);
            let encodings: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                wide().flat_map(u32::to_le_bytes).collect(),
                wide().flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes).as_deref(), Ok(CLEAN), "{bytes:?}");
            }
        }
    }
}

#[test]
fn a_code_page_passes_only_in_comments() {
    assert!(decode(b"# Z\xfcrich\na = 1").unwrap().ends_with("a = 1"));
    let error = decode(b"a = 1\nname = \"Z\xfcrich\"").unwrap_err();
    assert!(error.to_string().starts_with("line 2 "), "{error}");
}

#[test]
fn refuses_what_is_not_a_text_file() {
    let refusal = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
    assert!(refusal(b"\x7fELF\x02\0\0").contains("not text"));
    assert!(refusal(b"\xff\xfea\0b").contains("not text"));
    assert!(refusal(&vec![b'a'; MAX_TEXT_BYTES + 1]).contains("16 MiB"));
    let endless = read_text("/dev/zero").unwrap_err().to_string();
    assert!(endless.starts_with("/dev/zero: the file is larger"));
}

#[test]
fn any_bytes_are_refused_or_clean() {
    let mut random = fastrand::Rng::with_seed(3);
    let alphabet = b"\0\0\r\n#a\xff\xfe\xef\xbb\xbf\xd8\x1a";
    for _ in 0..50_000 {
        let bytes: Vec<u8> = (0..random.usize(..12))
            .map(|_| alphabet[random.usize(..alphabet.len())])
            .collect();
        if let Ok(text) = decode(&bytes) {
            assert!(!text.contains(['\0', '\r', '\u{feff}']), "{bytes:?}");
        }
    }
}
