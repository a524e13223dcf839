//! Colours that stay apart for colour-blind readers, after Okabe and Ito.

use std::collections::HashMap;

use crate::report::chart::Colour;
use crate::report::Summary;

pub const BLACK: Colour = "#1f2328";
pub const GREY: Colour = "#a8b1ba";
pub const FLOOR: Colour = "#b3123f";
pub const CEILING: Colour = "#6e7781";

/// Each colour with the algorithm that has it in every report.
const COLOURS: [(Colour, &str); 10] = [
    ("#0072b2", "estp"),
    ("#e69f00", "cubic"),
    ("#009e73", "bbr"),
    ("#7b3294", "reno"),
    ("#cc79a7", "bic"),
    ("#56b4e9", "estp_classic"),
    ("#d55e00", "estp_adaptive"),
    ("#8a9a1b", "estp_gaimd"),
    ("#8c564b", "estp_reno"),
    ("#17646b", "estp_rap"),
];

/// A colour for each algorithm of a campaign, the same in all its charts.
pub struct Palette(HashMap<String, Colour>);

impl Palette {
    pub fn of(summary: &Summary) -> Self {
        let names: Vec<&String> = (summary.groups.iter())
            .flat_map(|group| {
                [&group.algorithm]
                    .into_iter()
                    .chain(group.by_algorithm.keys())
            })
            .collect();
        let (taken, free): (Vec<_>, Vec<_>) =
            (COLOURS.into_iter()).partition(|(_, owner)| names.iter().any(|name| name == owner));
        let mut colours: HashMap<_, _> = taken.iter().map(|c| (c.1.to_owned(), c.0)).collect();
        let mut spare = free.iter().chain(&taken).cycle().map(|colour| colour.0);
        for name in names {
            (colours.entry(name.clone())).or_insert_with(|| spare.next().unwrap_or(BLACK));
        }
        Self(colours)
    }

    pub fn colour(&self, algorithm: &str) -> Colour {
        self.0.get(algorithm).copied().unwrap_or(BLACK)
    }
}

/// For lines that aren't algorithms, such as the flows of a run.
pub fn nth(position: usize) -> Colour {
    COLOURS[position % COLOURS.len()].0
}
