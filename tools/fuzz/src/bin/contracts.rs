//! A file of contracts, and the words of `estpctl contract set`.

#![no_main]

use estp_law::Contract;
use estpctl::contract::file;
use estpctl::contract::terms::{parse_prefix, words, Terms};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = estp_units::decode(bytes) else {
        return;
    };
    match file::parse(&text) {
        Ok(contracts) => {
            for (prefix, contract) in contracts {
                assert_eq!(parse_prefix(&prefix.to_string()).ok(), Some(prefix));
                reads_back(contract);
            }
        }
        Err(refusal) => {
            let refusal = format!("{refusal:#}");
            assert!(refusal.starts_with("line "), "{refusal}");
            assert!(!refusal.contains('\u{1b}'), "{refusal:?}");
        }
    }
    typed(text.lines().next().unwrap_or_default()).map(reads_back);
});

fn typed(line: &str) -> Option<Contract> {
    let given: Vec<_> = line.split(' ').map(String::from).collect();
    Terms::from_words(&given).ok()?.contract().ok()
}

fn reads_back(contract: Contract) {
    assert_eq!(typed(&words(&contract)), Some(contract));
}
