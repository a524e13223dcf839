//! From `[[changes]]` to the state of the line at each time when one begins or ends.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use estp_units::Span;

use super::line;
use crate::plan::{Change, Contract};
use crate::scenario::mistake::Checked;
use crate::scenario::settings::Settings;

pub fn changes(
    settings: &Settings,
    contract: Option<Contract>,
    duration: Span,
) -> Checked<Vec<Change>> {
    let mut tables = (settings.tables("changes").into_iter())
        .map(|table| Ok((span(&table, duration)?, table)))
        .collect::<Checked<Vec<_>>>()?;
    // A later rank wins.
    tables.sort_by_key(|(span, _)| span.start);
    let mut edges: BTreeMap<Span, Vec<usize>> = BTreeMap::new();
    for (rank, (span, _)) in tables.iter().enumerate() {
        edges.entry(span.start).or_default().push(rank);
        edges.entry(span.end).or_default().push(rank);
    }
    let mut base = settings.clone();
    base.0
        .retain(|key, _| !key.starts_with("changes") && !key.starts_with("flows"));

    // Only the winner of each key is merged, or overlapping changes would take quadratic time.
    let mut in_force: BTreeMap<&str, BTreeSet<usize>> = BTreeMap::new();
    let mut changes = Vec::new();
    for (&at, ranks) in edges.range(..duration) {
        for &rank in ranks {
            let (span, table) = &tables[rank];
            for key in table.0.keys() {
                let setters = in_force.entry(key).or_default();
                match span.start == at {
                    true => setters.insert(rank),
                    false => setters.remove(&rank),
                };
            }
        }
        let winners: BTreeSet<_> = in_force.values().filter_map(BTreeSet::last).collect();
        let merged =
            (winners.into_iter()).fold(base.clone(), |merged, rank| merged.under(&tables[*rank].1));
        let line = line::line(&merged, contract)?;
        changes.push(Change { at, line });
    }
    Ok(changes)
}

fn span(table: &Settings, duration: Span) -> Checked<Range<Span>> {
    let refuse = |key, message: &str| Err(table.mistake(&[key], message));
    let Some(at) = table.get::<Span>("at") else {
        return refuse("", "a change needs its time: at = \"10s\", say");
    };
    let until = table.get("until").unwrap_or(duration);
    if at >= duration {
        return refuse(
            "at",
            &format!("the run is over by then: its duration is {duration}"),
        );
    } else if until <= at {
        return refuse(
            "until",
            &format!("until is a time of the run, and must be after {at}"),
        );
    } else if !table.0.keys().any(|key| key.contains('.')) {
        return refuse("", "this changes nothing: add path.loss = \"1%\", say");
    }
    Ok(at..until)
}
