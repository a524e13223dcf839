//! One table of the manual, from its description to Markdown.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{ensure, Context, Result};
use serde::Deserialize;

use super::cell::Selection;
use super::records::Record;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableSpec {
    /// What holds for every cell. Its title heads the first column.
    #[serde(default)]
    all: CellSpec,
    columns: Vec<CellSpec>,
    rows: Vec<CellSpec>,
}

/// Which runs a cell shows, and how. A cell's own choice overrides its row's, and that its column's.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CellSpec {
    title: String,
    campaign: Option<String>,
    case: Option<String>,
    algorithm: Option<String>,
    at: BTreeMap<String, String>,
    best: Option<String>,
    text: Option<String>,
    /// Of a row: one for each column, or for the first few.
    cells: Vec<Cell>,
}

#[derive(Clone, Deserialize)]
#[serde(untagged)]
enum Cell {
    Text(String),
    CellSpec(Box<CellSpec>),
}

impl CellSpec {
    fn over(self, lower: &CellSpec) -> CellSpec {
        let lower = lower.clone();
        CellSpec {
            campaign: self.campaign.or(lower.campaign),
            case: self.case.or(lower.case),
            algorithm: self.algorithm.or(lower.algorithm),
            at: lower.at.into_iter().chain(self.at).collect(),
            best: self.best.or(lower.best),
            text: self.text.or(lower.text),
            ..self
        }
    }

    /// None if the text is all literal.
    fn campaign(&self) -> Option<&String> {
        (self.campaign.as_ref()).filter(|_| self.text.as_ref().is_some_and(|it| it.contains('{')))
    }

    /// Each alternative must have a run, or a renamed case would drop out of a worst figure unseen.
    fn choose<'a>(&self, all: &'a [Record]) -> Result<Vec<&'a Record>> {
        let named = [("case", &self.case), ("algorithm", &self.algorithm)];
        let named = (named.into_iter()).filter_map(|(key, it)| Some((key, it.as_ref()?)));
        let wanted = named.chain(self.at.iter().map(|(key, it)| (key.as_str(), it)));
        let mut chosen = Vec::from_iter(all);
        for (key, alternatives) in wanted.filter(|_| !all.is_empty()) {
            for label in alternatives.split('|') {
                let found = chosen.iter().any(|record| record.has(key, label));
                ensure!(found, "no run has the {key} {label:?}");
            }
            chosen.retain(|record| alternatives.split('|').any(|it| record.has(key, it)));
        }
        Ok(chosen)
    }
}

impl TableSpec {
    pub fn campaigns(&self) -> BTreeSet<String> {
        let cells = self.rows.iter().flat_map(|row| self.cells(row));
        cells.filter_map(|it| it.campaign().cloned()).collect()
    }

    pub fn markdown(&self, campaigns: &BTreeMap<String, Vec<Record>>) -> Result<String> {
        let titles = self.columns.iter().map(|it| it.title.as_str());
        let mut text = format!(
            "| {} | {} |\n|---|",
            self.all.title,
            Vec::from_iter(titles).join(" | ")
        );
        text += &"--:|".repeat(self.columns.len());
        let mut invalid = BTreeSet::new();
        for row in &self.rows {
            ensure!(
                row.cells.len() <= self.columns.len(),
                "the row {:?} has too many cells",
                row.title
            );
            text += &format!("\n| {} |", row.title);
            for (choice, column) in self.cells(row).zip(&self.columns) {
                let all = choice.campaign().map_or(&[][..], |name| &campaigns[name]);
                let mut cell = || {
                    let (spoiled, chosen): (Vec<_>, _) =
                        (choice.choose(all)?.into_iter()).partition(|it| it.invalid);
                    invalid.extend(spoiled.into_iter().map(std::ptr::from_ref));
                    fill(&choice, Selection { chosen, all })
                };
                let cell = cell()
                    .with_context(|| format!("row {:?}, column {:?}", row.title, column.title))?;
                text += &format!(" {cell} |");
            }
        }
        if !invalid.is_empty() {
            text += &format!("\n\nThe table leaves out invalid runs: {}.", invalid.len());
        }
        Ok(text)
    }

    fn cells<'a>(&'a self, row: &'a CellSpec) -> impl Iterator<Item = CellSpec> + 'a {
        self.columns.iter().enumerate().map(move |(index, column)| {
            let own = match row.cells.get(index).cloned() {
                Some(Cell::CellSpec(choice)) => *choice,
                Some(Cell::Text(text)) => CellSpec {
                    text: Some(text),
                    ..CellSpec::default()
                },
                None => CellSpec::default(),
            };
            own.over(row).over(column).over(&self.all)
        })
    }
}

fn fill(choice: &CellSpec, mut selection: Selection) -> Result<String> {
    let several = choice.algorithm.as_ref().is_some_and(|it| it.contains('|'));
    if several && choice.campaign().is_some() {
        selection.keep_best(choice.best.as_deref())?;
    }
    selection.fill(choice.text.as_deref().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn markdown(spec: &str) -> Result<String> {
        let run = |case: &str, algorithm: &str, goodput, lost, invalid| Record {
            labels: [
                ("case".into(), case.into()),
                ("algorithm".into(), algorithm.into()),
            ]
            .into(),
            repetition: 0,
            invalid,
            values: [
                ("own:goodput_mbit".into(), vec![goodput]),
                ("own:retransmit_pct".into(), vec![lost]),
            ]
            .into(),
        };
        let runs = vec![
            run("x, draw 1", "a", 90.0, 0.0, false),
            run("x, draw 1", "b", 91.0, 8.0, false),
            run("x, draw 2", "a", 5.0, 0.123, false),
            run("x, draw 2", "b", 20.0, 0.0, false),
            run("x, draw 3", "a", 1.0, 0.0, true),
            run("xy", "a", 2.0, 0.0, false),
        ];
        let spec = format!("all = {{ title = 'T', campaign = 'c' }}\n{spec}");
        toml_edit::de::from_str::<TableSpec>(&spec)?.markdown(&[("c".into(), runs)].into())
    }

    #[test]
    fn a_cell_has_the_worst_of_its_case_and_invalid_runs_are_told() {
        let table = markdown(
            "columns = [{ title = 'A', text = '{min own:goodput_mbit} ({max own:retransmit_pct})' }, {}]
             rows = [{ title = 'x', case = 'x', algorithm = 'a', cells = [{}, '{min own:goodput_mbit % b@own:goodput_mbit .0}'] }]",
        );
        assert_eq!(
            table.unwrap(),
            "| T | A |  |\n|---|--:|--:|\n| x | 5.00 (0.12) | 25 |\n\nThe table leaves out invalid runs: 1."
        );
    }

    #[test]
    fn the_best_of_several_algorithms_is_shown() {
        let table = markdown(
            "columns = [{}, { best = 'max own:goodput_mbit' }, { best = 'min own:retransmit_pct' }]
             rows = [{ case = 'x, draw 1', algorithm = 'a|b', text = '{algorithm}' }]",
        );
        assert!(table.unwrap().ends_with("|  | a | b | a |"));
    }

    #[test]
    fn a_cell_without_runs_or_with_a_wrong_name_is_an_error() {
        for (row, said) in [
            ("case = 'x|z', text = '{1}'", "no run has the case \"z\""),
            ("case = 'x, draw 3', text = '{1}'", "no valid run"),
            ("text = '{godput}'", "has no godput"),
        ] {
            let error = markdown(&format!("columns = [{{}}]\nrows = [{{ {row} }}]")).unwrap_err();
            assert!(format!("{error:#}").contains(said), "{error:#}");
        }
    }
}
