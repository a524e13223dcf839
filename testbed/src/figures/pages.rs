//! The manual's pages, and the markers in them between which a table goes.

use std::fs;
use std::path::PathBuf;

use anyhow::{bail, ensure, Context, Result};

use crate::checkout::Checkout;
use crate::results::write_atomically;
use crate::scenario::advice;

const TABLE: &str = "<!-- table: ";
const END: &str = "<!-- end -->";

/// The README and `docs/*.md`, once each of their markers is known to be sound.
pub fn find<'a>(
    checkout: &Checkout,
    tables: impl Iterator<Item = &'a String>,
) -> Result<Vec<PathBuf>> {
    let tables = Vec::from_iter(tables.map(String::as_str));
    let mut pages = vec![checkout.path("README.md")];
    for entry in fs::read_dir(checkout.path("docs"))? {
        pages.extend(Some(entry?.path()).filter(|it| it.extension() == Some("md".as_ref())));
    }
    for path in &pages {
        let (page, file) = (fs::read_to_string(path)?, path.display());
        for name in page.lines().filter_map(|line| line.strip_prefix(TABLE)) {
            let name = name.trim_end_matches(" -->");
            if !tables.contains(&name) {
                let advice = advice(name, tables.iter().copied());
                bail!("{file} asks for the table {name:?}, which figures.toml lacks: {advice}");
            }
            replace_marked(&page, &format!("table: {name}"), "").context(file.to_string())?;
        }
    }
    Ok(pages)
}

/// Tells how many pages have the table.
pub fn rewrite(pages: &[PathBuf], name: &str, table: &str) -> Result<usize> {
    let mut count = 0;
    for path in pages {
        let page = fs::read_to_string(path)?;
        if page.contains(&format!("\n{TABLE}{name} -->\n")) {
            let page = replace_marked(&page, &format!("table: {name}"), table)?;
            write_atomically(path, |out| Ok(out.write_all(page.as_bytes())?))?;
            count += 1;
        }
    }
    Ok(count)
}

/// Puts `text` between the line `<!-- marker -->` and the next `<!-- end -->`.
pub fn replace_marked(page: &str, marker: &str, text: &str) -> Result<String> {
    let line = format!("\n<!-- {marker} -->\n");
    let (before, rest) = (page.split_once(&line))
        .with_context(|| format!("<!-- {marker} --> must be on a line of its own"))?;
    // An end that belongs to a later marker would take the text between them with it.
    let after = &rest[rest.find("<!--").unwrap_or(rest.len())..];
    ensure!(after.starts_with(END), "<!-- {marker} --> lacks its {END}");
    ensure!(
        !after.contains(&line),
        "<!-- {marker} --> is there twice: keep one"
    );
    Ok(format!("{before}{line}{text}\n{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_marked_part_changes_and_a_missing_end_loses_no_text() {
        let page = "a\n<!-- x -->\nold\n<!-- end -->\nb\n<!-- y -->\nc\n<!-- z -->\n<!-- end -->\n";
        assert_eq!(
            replace_marked(page, "x", "new").unwrap(),
            page.replace("old", "new")
        );
        let error = replace_marked(page, "y", "new").unwrap_err();
        assert_eq!(error.to_string(), "<!-- y --> lacks its <!-- end -->");
    }
}
