//! Changes from the command line, made in the text so that the stored scenario repeats the run.

use anyhow::{bail, Context, Result};
use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

use super::mistake::advice;

/// Applies each `KEY=VALUE`, and keeps only the named `cases`, if any are named.
pub fn edit(text: &str, assignments: &[String], cases: &[String]) -> Result<String> {
    let mut document: DocumentMut = text.parse()?;
    for assignment in assignments {
        assign(&mut document, assignment).with_context(|| format!("--set {assignment}"))?;
    }
    if !cases.is_empty() {
        keep_cases(&mut document, cases)?;
    }
    Ok(document.to_string())
}

fn assign(document: &mut DocumentMut, assignment: &str) -> Result<()> {
    let (key, value) = (assignment.split_once('='))
        .context("write KEY=VALUE, such as path.rtt=10ms or algorithms=estp,bbr")?;
    let path: Vec<_> = key.trim().split('.').collect();
    set(document.as_table_mut(), &path, parse(value.trim()))?;
    // The command line has the last word, also over a case.
    let cases = document
        .get_mut("cases")
        .and_then(Item::as_array_of_tables_mut);
    for case in cases.into_iter().flat_map(|cases| cases.iter_mut()) {
        match path[..] {
            [key] => drop(case.remove(key)),
            [section, key] => {
                let section = case.get_mut(section).and_then(Item::as_table_like_mut);
                section.and_then(|section| section.remove(key));
            }
            _ => {}
        }
    }
    Ok(())
}

/// TOML if it is that; otherwise a word, or a list of words between commas.
fn parse(text: &str) -> Value {
    let word = |word: &str| {
        word.trim()
            .parse()
            .unwrap_or_else(|_| Value::from(word.trim()))
    };
    match text.parse() {
        Ok(value) => value,
        Err(_) if text.contains(',') => text.split(',').map(word).collect::<Array>().into(),
        Err(_) => word(text),
    }
}

fn set(table: &mut dyn TableLike, path: &[&str], value: Value) -> Result<()> {
    let [name, rest @ ..] = path else {
        bail!("name a key in the table");
    };
    if rest.is_empty() {
        table.insert(name, Item::Value(value));
        return Ok(());
    }
    let item = table.entry(name).or_insert(Item::Table(Table::new()));
    let (item, rest) = match rest[0].parse::<usize>() {
        Ok(1) if item.is_table_like() => (Some(item), &rest[1..]),
        Ok(number) => (
            number.checked_sub(1).and_then(|index| item.get_mut(index)),
            &rest[1..],
        ),
        Err(_) => (Some(item), rest),
    };
    let table = (item.and_then(Item::as_table_like_mut)).with_context(|| {
        format!("{name} has no such table: those of an array go by number, as in flows.1.count")
    })?;
    set(table, rest, value)
}

fn keep_cases(document: &mut DocumentMut, wanted: &[String]) -> Result<()> {
    let cases = document
        .remove("cases")
        .and_then(|item| item.into_array_of_tables().ok());
    let mut cases = cases.context("--case: the scenario has no [[cases]]")?;
    let name = |case: &Table| {
        case.get("name")
            .and_then(Item::as_str)
            .unwrap_or("")
            .to_owned()
    };
    let names: Vec<_> = cases.iter().map(name).collect();
    if let Some(missing) = wanted.iter().find(|name| !names.contains(name)) {
        let advice = advice(missing, names.iter().map(String::as_str));
        bail!("--case: there is no case {missing:?}: {advice}");
    }
    cases.retain(|case| wanted.contains(&name(case)));
    document.insert("cases", Item::ArrayOfTables(cases));
    Ok(())
}
