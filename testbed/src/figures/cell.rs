//! The text of one cell: a template whose `{…}` are worked out from the chosen runs.

use std::collections::BTreeMap;

use anyhow::{bail, ensure, Context, Result};

use super::records::Record;
use crate::analysis::stats::{mean, percentile, Estimate};

pub struct Selection<'a> {
    pub chosen: Vec<&'a Record>,
    /// The whole campaign, in which `ALGORITHM@…` finds a run's counterpart.
    pub all: &'a [Record],
}

impl Selection<'_> {
    pub fn fill(&self, template: &str) -> Result<String> {
        let mut parts = template.split('{');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (inside, rest) = part.split_once('}').context("a { lacks its }")?;
            text += &self
                .field(inside)
                .with_context(|| format!("{{{inside}}}"))?;
            text += rest;
        }
        Ok(text)
    }

    /// Narrows to the one algorithm and setting that does best by `max …` or `min …`.
    pub fn keep_best(&mut self, criterion: Option<&str>) -> Result<()> {
        let mut candidates: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for record in self.chosen.drain(..) {
            candidates.entry(&record.labels).or_default().push(record);
        }
        let mut best = f64::NEG_INFINITY;
        for chosen in candidates.into_values() {
            let candidate = Selection {
                chosen,
                all: self.all,
            };
            let of =
                |expression| candidate.number(&Vec::from_iter(str::split_whitespace(expression)));
            let merit = match criterion.map(|it| it.split_once(' ')) {
                // As between the settings of one shaper.
                None => of("own:goodput_mbit")? * (1.0 - of("own:retransmit_pct")? / 400.0),
                Some(Some(("max", expression))) => of(expression)?,
                Some(Some(("min", expression))) => -of(expression)?,
                Some(_) => bail!("best is \"max …\" or \"min …\""),
            };
            if merit > best {
                (best, self.chosen) = (merit, candidate.chosen);
            }
        }
        Ok(())
    }

    fn field(&self, inside: &str) -> Result<String> {
        let first = self.chosen.first().context("no valid run is chosen")?;
        if inside == "algorithm" {
            return first
                .labels
                .get(inside)
                .cloned()
                .context("there is no such column");
        }
        let mut words = Vec::from_iter(inside.split_whitespace());
        let places = words
            .last()
            .and_then(|it| it.strip_prefix('.')?.parse::<u8>().ok());
        words.truncate(words.len() - usize::from(places.is_some()));
        Ok(written(self.number(&words)?, places.map(usize::from)))
    }

    /// `[STATISTIC] TERM [OPERATOR TERM]`
    fn number(&self, words: &[&str]) -> Result<f64> {
        let (statistic, expression) = match words.len() % 2 {
            0 => words.split_first().context("it is empty")?,
            _ => (&"mean", words),
        };
        let mut values = Vec::new();
        for record in &self.chosen {
            let (left, factor) = match *expression {
                [left] => (left, 1.0),
                [left, "/", right] => (left, 1.0 / self.term(record, right)?[0]),
                [left, "%", right] => (left, 100.0 / self.term(record, right)?[0]),
                _ => bail!("write A, A / B or A % B"),
            };
            values.extend(self.term(record, left)?.iter().map(|it| it * factor));
        }
        let result = match *statistic {
            "mean" => mean(values.into_iter()),
            "min" => values.into_iter().reduce(f64::min),
            "max" => values.into_iter().reduce(f64::max),
            "median" => percentile(&mut values, 50),
            "ci" => Estimate::of(&values).and_then(|it| it.ci95),
            other => bail!("{other} is not mean, min, max, median or ci"),
        };
        result
            .filter(|it| it.is_finite())
            .context("the runs give it no value")
    }

    /// A number, `KEY`, or `ALGORITHM@KEY`.
    fn term(&self, record: &Record, term: &str) -> Result<Vec<f64>> {
        if let Ok(number) = term.parse() {
            return Ok(vec![number]);
        }
        let Some((algorithm, key)) = term.split_once('@') else {
            let values = record.values.get(term).cloned();
            return values.with_context(|| format!("{:?} has no {term}", record.labels));
        };
        let mut labels = record.labels.clone();
        labels.insert("algorithm".into(), algorithm.into());
        let other =
            (self.all.iter()).find(|it| it.labels == labels && it.repetition == record.repetition);
        let other = other.with_context(|| format!("there is no run {labels:?}"))?;
        ensure!(!other.invalid, "the run {labels:?} is invalid");
        self.term(other, key)
    }
}

/// Without `places`, three digits but at most two decimals, and a bare 0 for less.
fn written(value: f64, places: Option<usize>) -> String {
    let places = places.unwrap_or(match value.abs() {
        ..0.005 => 0,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    });
    format!("{value:.places$}")
}
