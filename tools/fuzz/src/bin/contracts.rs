//! A file of contracts, and the words of `estpctl contract set`.

#![no_main]

use estpctl::contract::file::{self, edit::edit};
use estpctl::contract::terms::Statement;
use estpctl::contract::Spec;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = estp_units::decode(bytes) else {
        return;
    };
    match file::parse(&text, None) {
        Ok(contracts) => {
            for (key, spec) in &contracts {
                let saved = edit(&text, key, Some(spec)).unwrap();
                assert_eq!(file::parse(&saved, None).unwrap(), contracts);
            }
        }
        Err(refusal) => {
            let refusal = format!("{refusal:#}");
            assert!(refusal.starts_with("line "), "{refusal}");
            assert!(!refusal.contains('\u{1b}'), "{refusal:?}");
        }
    }
    if let Some(spec) = typed(text.lines().next().unwrap_or_default()) {
        assert_eq!(typed(&spec.words()), Some(spec));
    }
});

fn typed(line: &str) -> Option<Spec> {
    let words = shlex::split(line)?;
    let (subject, terms) = words.split_first()?;
    Statement::from_words(subject, terms).ok()?.spec().ok()
}
