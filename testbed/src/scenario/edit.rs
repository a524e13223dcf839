//! Changes from the command line, made in the text so that the stored scenario repeats the run.

use anyhow::{bail, ensure, Context, Result};
use toml_edit::{Array, DocumentMut, ImDocument, Item, Table, TableLike, Value};

use super::keys::{usual_name, RIVALS};
use super::mistake::advice;
use super::settings::ARRAYS;

/// As in `cases.1.changes.2.path.loss`.
const LONGEST_PATH: usize = 6;
/// More than any scenario has. The parser limits dotted keys and inline tables each, but together
/// they nest deep enough that a copy overflows the stack.
const DEEPEST: u32 = 10;

/// Whether the text is TOML that [`edit`] can work on.
pub fn is_editable(text: &str) -> bool {
    ImDocument::parse(text).is_ok_and(|document| nests_within(document.as_item(), DEEPEST))
}

fn nests_within(item: &Item, levels: u32) -> bool {
    let keyed = item
        .as_table_like()
        .into_iter()
        .flat_map(|table| table.iter());
    let mut inner = (keyed.map(|(_, item)| item)).chain((0..).map_while(|index| item.get(index)));
    inner.all(|item| levels > 0 && nests_within(item, levels - 1))
}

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
    let (path, value) = (
        Vec::from_iter(key.trim().split('.')),
        Item::Value(parse(value.trim())),
    );
    ensure!(
        path.len() <= LONGEST_PATH && nests_within(&value, DEEPEST),
        "nothing in a scenario nests so deep"
    );
    // The command line has the last word, also over a case.
    let mut set_in_a_case = false;
    for case in cases(document).into_iter().filter(|_| path[0] != "cases") {
        if path.len() > 1 && ARRAYS.contains(&path[0]) {
            // A case's array replaces that of the top level, so the change must go into it.
            set_in_a_case |= case.contains_key(path[0]) && set(case, &path, value.clone()).is_ok();
        } else if let [key] = path[..] {
            case.remove(key);
        } else if let Some(section) = case.get_mut(path[0]).and_then(Item::as_table_like_mut) {
            section.remove(path[1]);
            remove_rival(section, path[0], path[1]);
        }
    }
    let mut changed = document.clone();
    match set(changed.as_table_mut(), &path, value) {
        Ok(()) => *document = changed,
        // The top level needn't have a table that a case has.
        Err(_) if set_in_a_case => {}
        Err(error) => return Err(error),
    }
    Ok(())
}

/// As `[[cases]]`, as a list of inline tables, or as one table.
fn cases(document: &mut DocumentMut) -> Vec<&mut dyn TableLike> {
    match document.get_mut("cases") {
        Some(Item::ArrayOfTables(tables)) => tables.iter_mut().map(|it| it as _).collect(),
        Some(Item::Value(Value::Array(list))) => (list.iter_mut())
            .filter_map(|it| Some(it.as_inline_table_mut()? as _))
            .collect(),
        item => Vec::from_iter(item.and_then(Item::as_table_like_mut)),
    }
}

/// Removes the keys that say the same as `section.key` in another way.
fn remove_rival(table: &mut dyn TableLike, section: &str, key: &str) {
    let full = |key| format!("{section}.{}", usual_name(section, key));
    let own = full(key);
    let is_rival = |other: &str| {
        other == own || RIVALS.contains(&(&own, other)) || RIVALS.contains(&(other, &own))
    };
    let others = table.iter().map(|it| it.0).filter(|other| *other != key);
    let rivals = others.filter(|other| is_rival(&full(other)));
    for rival in Vec::from_iter(rivals.map(str::to_owned)) {
        table.remove(&rival);
    }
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

fn set(table: &mut dyn TableLike, path: &[&str], value: Item) -> Result<()> {
    let [name, rest @ ..] = path else {
        bail!("name a key in the table");
    };
    if rest.is_empty() {
        table.insert(name, value);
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
    if let [key] = rest {
        remove_rival(table, name, key);
    }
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
